#cloud-config
runcmd:
	- echo ran >>/var/log/order
