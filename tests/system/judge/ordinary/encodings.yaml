#cloud-config
write_files:
  - path: /opt/app/plain.txt
    content: |
      two lines,
      	one with a tab and an é
  - path: /opt/app/folded.txt
    content: >-
      one
      line
  - {path: /opt/app/empty}
  - {path: /opt/app/b64, encoding: b64, content: "ZnJvbSBiYXNlNjQK"}
  - {path: /opt/app/gz-b64, encoding: gz+b64, content: "H4sIAAAAAAACA0srys9VSK/KLOACAPTmXKIKAAAA"}
  - path: /opt/app/gzip
    encoding: gzip
    content: !!binary |
      H4sIAAAAAAACA0srys9VSK/KLOACAPTmXKIKAAAA
  - path: /opt/app/binary
    content: !!binary AAECAwQFBgc=
