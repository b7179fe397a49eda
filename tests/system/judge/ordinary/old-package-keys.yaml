#cloud-config
apt_update: true
apt_upgrade: true
final_message: "Up after $UPTIME seconds"
