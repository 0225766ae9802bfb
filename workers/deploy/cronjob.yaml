# A nightly sweep on Kubernetes. IMAGE needs distrel; the volume holds the inputs, the results and the kernels.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: distrel-sweep
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 60
          containers:
            - name: sweep
              image: IMAGE
              # Status 3 is a sweep that stopped early with valid bounds, and the next one goes on from there.
              # Kubernetes counts only 0 as success. The shell passes SIGTERM on, and waits for the results.
              command:
                - sh
                - -c
                - |
                  distrel sweep /data/sweep.yaml --out /data/results --workers all &
                  trap "kill $!" TERM
                  wait $!; status=$?
                  [ $status -le 128 ] || { wait $!; status=$?; }
                  [ $status = 3 ] || exit $status
              env:
                - {name: DISTREL_CACHE_DIR, value: /data/cache}
              resources:
                limits: {cpu: "8", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: distrel}
