# kubectl apply -k deploy/kubernetes. Checked against the schemas, and never run on a cluster.
# Kafka, PostgreSQL and the secrets are yours to provide: see docs/operator/operating.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - settings.yaml
  - api.yaml
  - intake.yaml
  - clearing.yaml
  - metering.yaml
  - settlement.yaml
  - ledger.yaml
  - dispatch.yaml
images:
  # Where you pushed the image of deploy/Dockerfile.
  - name: twosettle
    newName: registry.example/twosettle
    newTag: 0.1.0
