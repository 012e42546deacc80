# Lets the cluster of daskjob.yaml grow and shrink with its work. After that file: kubectl apply -f autoscaler.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dfp
spec:
  cluster: dfp  # the job's name
  minimum: 1
  maximum: 64
