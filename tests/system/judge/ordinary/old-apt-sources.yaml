#cloud-config
apt_sources:
  - source: deb [trusted=yes] file:/var/repository/vendor trixie/
    filename: vendor.list
packages: [vendor-tool]
