# Runs the image that the Dockerfile builds.
#   kubectl exec deploy/webapp -- halinit setprop app.shout 1
#
# This file has not been applied to a cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: webapp
spec:
  selector:
    matchLabels:
      app: webapp
  template:
    metadata:
      labels:
        app: webapp
    spec:
      containers:
        - name: webapp
          image: webapp
          imagePullPolicy: IfNotPresent
          args: [run, --log-format, json]
          ports:
            - containerPort: 8080
          # halinit restarts a service that fails, so the pod is only restarted
          # when halinit itself stops answering.
          readinessProbe:
            exec:
              command: [/usr/bin/halinit, health]
          livenessProbe:
            exec:
              command: [/usr/bin/halinit, status]
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
