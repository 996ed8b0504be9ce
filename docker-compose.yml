# Shiftwork on one machine. It needs the secrets of .env.example. See docs/cluster.md.
name: shiftwork

x-service: &service
  restart: unless-stopped
  init: true

x-probe: &probe
  interval: 5s
  timeout: 5s
  retries: 12

x-worker: &worker
  <<: *service
  # Docker would give the token to an init and to a health check too, where scripts could read it.
  init: false
  command: [worker]
  environment:
    SHIFTWORK_URL: http://api:7447
    SHIFTWORK_TOKEN: ${SHIFTWORK_WORKER_TOKEN:?Set it in .env}
    SHIFTWORK_QUEUE_URL: redis://:${REDIS_PASSWORD:?Set it in .env}@redis:6379
  depends_on:
    api: { condition: service_healthy }
  # Long enough for jobs to reach a checkpoint, and to upload a small one.
  stop_grace_period: 40s

services:
  postgres:
    <<: *service
    image: postgres:18
    environment:
      POSTGRES_USER: shiftwork
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    volumes: [postgres:/var/lib/postgresql]
    healthcheck:
      <<: *probe
      test: [CMD, pg_isready, --host=127.0.0.1, --username=shiftwork]

  redis:
    <<: *service
    image: redis:7
    command:
      - redis-server
      - --appendonly
      - 'yes'
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?Set it in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set it in .env}
    volumes: [redis:/data]
    healthcheck:
      <<: *probe
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]

  s3:
    <<: *service
    image: chrislusf/seaweedfs:4.18
    # Only its S3 port asks for credentials, so the others stay on the container's loopback.
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.peers=none
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port.iceberg=0
    environment:
      AWS_ACCESS_KEY_ID: shiftwork
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?Set it in .env}
    volumes: [s3:/data]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:8333/healthz']

  api:
    <<: *service
    build: { context: ., dockerfile: infra/Dockerfile, target: cpu }
    command: [server]
    environment:
      SHIFTWORK_HOST: 0.0.0.0
      SHIFTWORK_DATABASE_URL: postgres://shiftwork:${POSTGRES_PASSWORD:?Set it in .env}@postgres:5432/shiftwork
      SHIFTWORK_QUEUE_URL: redis://:${REDIS_PASSWORD:?Set it in .env}@redis:6379
      SHIFTWORK_STORAGE: s3://shiftwork
      SHIFTWORK_ADMIN_TOKEN: ${SHIFTWORK_ADMIN_TOKEN:?Set it in .env}
      SHIFTWORK_WORKER_TOKEN: ${SHIFTWORK_WORKER_TOKEN:?Set it in .env}
      AWS_ENDPOINT_URL: http://s3:8333
      AWS_REGION: us-east-1
      AWS_ACCESS_KEY_ID: shiftwork
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?Set it in .env}
    ports: ['127.0.0.1:7447:7447']
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
      s3: { condition: service_healthy }
    healthcheck:
      <<: *probe
      test:
        - CMD
        - node
        - -e
        - "fetch('http://127.0.0.1:7447/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"

  worker:
    <<: *worker
    build: { context: ., dockerfile: infra/Dockerfile, target: cpu }
    volumes: [worker:/data]

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    command: [worker, --gpus, cuda]
    build: { context: ., dockerfile: infra/Dockerfile, target: cuda }
    volumes: [gpu-worker:/data]
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: all, capabilities: [gpu] }]

volumes:
  postgres:
  redis:
  s3:
  worker:
  gpu-worker:
