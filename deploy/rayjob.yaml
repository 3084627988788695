# A job on Kubernetes, for a KubeRay that has authOptions. Name your image from deploy/Dockerfile,
# and a volume claim for the results, then: kubectl apply -f deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: islands
spec:
  entrypoint: islands run --islands 8 --address auto --out /results/first --resume
  # A job that loses its head gets a new cluster, and the same command goes on.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          securityContext:
            fsGroup: 100 # the image's user may then write to the volume
          containers:
            - name: head
              image: islands
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: islands-results
    workerGroupSpecs:
      # A pod with a CPU for each of a run's islands keeps that run on one host.
      - groupName: workers
        replicas: 1
        minReplicas: 0
        maxReplicas: 10
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: islands
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
