# Keeps alias IPs and floating IPs on each node's network. docs/kubernetes.md explains it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: metadata-agent
  namespace: kube-system
data:
  config.toml: |
    # A node's name and its keys belong to whatever made the node.
    [hostname]
    mode = "off"

    [ssh]
    mode = "off"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: metadata-agent
  namespace: kube-system
  labels:
    app.kubernetes.io/name: metadata-agent
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: metadata-agent
  template:
    metadata:
      labels:
        app.kubernetes.io/name: metadata-agent
    spec:
      hostNetwork: true
      # The node's resolvers, which work before the cluster's do.
      dnsPolicy: Default
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: agent
          # Where you have pushed the image.
          image: localhost/metadata-agent:@VERSION@
          args: [watch]
          env:
            # Hetzner tells of floating IPs only through its API. A read-only token will do.
            - name: HCLOUD_TOKEN
              valueFrom:
                secretKeyRef:
                  name: metadata-agent
                  key: token
                  optional: true
          securityContext:
            # Only root can read the firmware's instance id, and keeps an added capability.
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN]
            seccompProfile:
              type: RuntimeDefault
          resources:
            requests:
              cpu: 1m
              memory: 8Mi
            limits:
              memory: 64Mi
          volumeMounts:
            - name: settings
              mountPath: /etc/metadata-agent
              readOnly: true
            - name: run
              mountPath: /run/metadata-agent
            - name: state
              mountPath: /var/lib/metadata-agent
      volumes:
        - name: settings
          configMap:
            name: metadata-agent
        # Which addresses are the agent's. Like them, it outlasts a pod and not a reboot.
        - name: run
          hostPath:
            path: /run/metadata-agent
            type: DirectoryOrCreate
        # The API's last answer, which brings floating IPs back if a node boots during an outage.
        - name: state
          hostPath:
            path: /var/lib/metadata-agent
            type: DirectoryOrCreate
