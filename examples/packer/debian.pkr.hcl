# Turns Hetzner's stock Debian into a snapshot whose first boot the agent does.
#
#   packer init .
#   HCLOUD_TOKEN=... packer build -var deb=../../dist/metadata-agent_0.1.0-1_amd64.deb .
#
# For another cloud, change the plugin and the source. The provisioners stay as they are.

packer {
  required_plugins {
    hcloud = {
      source  = "github.com/hetznercloud/hcloud"
      version = "~> 1"
    }
  }
}

variable "deb" {
  type        = string
  description = "The agent's package, for the architecture of the server type"
}

variable "server_type" {
  type        = string
  default     = "cx23"
  description = "A snapshot fits no disk smaller than this type's, so take the smallest"
}

source "hcloud" "debian" {
  image         = "debian-12"
  location      = "hel1"
  server_type   = var.server_type
  ssh_username  = "root"
  snapshot_name = "debian-12-metadata-agent"
}

build {
  sources = ["source.hcloud.debian"]

  provisioner "file" {
    source      = var.deb
    destination = "/tmp/metadata-agent.deb"
  }

  # Your own provisioners go here. No new SSH session is accepted after the next one.

  provisioner "shell" {
    script = "${path.root}/prepare.sh"
  }
}
