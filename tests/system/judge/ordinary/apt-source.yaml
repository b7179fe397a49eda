#cloud-config
apt:
  conf: |
    APT::Install-Recommends "false";
  sources:
    vendor.list:
      source: deb [trusted=yes] file:/var/repository/vendor $RELEASE/
packages:
  - vendor-tool
