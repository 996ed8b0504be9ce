apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwork-cpu-worker
spec:
  replicas: 1
  selector:
    matchLabels: { app: shiftwork-cpu-worker }
  template:
    metadata:
      labels: { app: shiftwork-cpu-worker }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pod's first process then reaps what jobs leave behind.
      shareProcessNamespace: true
      terminationGracePeriodSeconds: 40
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: worker
          image: shiftwork
          args: [worker, --slots, '4']
          env:
            - { name: SHIFTWORK_URL, value: 'http://shiftwork:7447' }
            - name: SHIFTWORK_TOKEN
              valueFrom: { secretKeyRef: { name: shiftwork, key: SHIFTWORK_WORKER_TOKEN } }
            - name: SHIFTWORK_QUEUE_URL
              valueFrom: { secretKeyRef: { name: shiftwork, key: SHIFTWORK_QUEUE_URL } }
          resources:
            limits: { cpu: '4', memory: 16Gi }
          volumeMounts: [{ name: data, mountPath: /data }]
      volumes: [{ name: data, emptyDir: {} }]
