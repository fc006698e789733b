apiVersion: apps/v1
kind: Deployment
metadata:
  name: twosettle-dispatch
spec:
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: twosettle, app.kubernetes.io/component: dispatch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: twosettle, app.kubernetes.io/component: dispatch }
    spec:
      automountServiceAccountToken: false
      # Or a service named twosettle would set TWOSETTLE_PORT.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: dispatch
          image: twosettle
          command: [twosettle, worker, dispatch, --host, 0.0.0.0, --port, "8080"]
          ports: [{ name: http, containerPort: 8080 }]
          envFrom: [{ configMapRef: { name: twosettle } }]
          env: [{ name: TWOSETTLE_KAFKA_SASL_USERNAME, value: twosettle-dispatch }]
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /run/twosettle, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
        - name: secrets
          secret:
            secretName: twosettle
            defaultMode: 288 # 0440
            items:
              - { key: ca.crt, path: ca.crt }
              - { key: database-password, path: database-password }
              - { key: secrets-key, path: secrets-key }
              - { key: kafka-dispatch, path: kafka-password }
