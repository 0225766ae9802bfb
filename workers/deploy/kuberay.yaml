# A RayJob for KubeRay 1.6 or later. Build IMAGE from the Dockerfile beside this. Only the head needs the volume.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distrel
spec:
  # A job that is submitted again goes on from its checkpoint. Two shells read this line, so it has no quotes.
  entrypoint: distrel run /data/study.yaml --out /data/run --resume --address auto --time-limit 0
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"  # that of IMAGE
    enableInTreeAutoscaling: true  # without it, minReplicas and maxReplicas do nothing
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          containers:
            - name: ray-head
              image: IMAGE
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: distrel}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4  # to begin with; the autoscaler adds workers while tasks are queued
        minReplicas: 1
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: IMAGE
                resources:
                  limits: {cpu: "16", memory: 16Gi}
