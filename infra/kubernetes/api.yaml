# PostgreSQL, Redis and S3 are yours to provide. docs/reference/settings.md lists the secret's keys.
apiVersion: v1
kind: Service
metadata:
  name: shiftwork
spec:
  selector: { app: shiftwork-api }
  ports: [{ name: http, port: 7447 }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwork-api
spec:
  replicas: 2
  selector:
    matchLabels: { app: shiftwork-api }
  template:
    metadata:
      labels: { app: shiftwork-api }
    spec:
      # Otherwise the service above would set SHIFTWORK_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: api
          image: shiftwork
          args: [server]
          env: [{ name: SHIFTWORK_HOST, value: 0.0.0.0 }]
          envFrom: [{ secretRef: { name: shiftwork } }]
          ports: [{ name: http, containerPort: 7447 }]
          startupProbe:
            httpGet: { path: /healthz, port: http }
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi, ephemeral-storage: 20Gi }
          volumeMounts: [{ name: data, mountPath: /data }]
      volumes: [{ name: data, emptyDir: {} }]
