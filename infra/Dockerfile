# From the repository's root: docker build --file infra/Dockerfile --target cpu --tag shiftwork .
# The target "cuda" is the same, with what a worker needs for NVIDIA's GPUs.

FROM node:20.20-bookworm-slim AS build
WORKDIR /app
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts

FROM build AS build-cuda
RUN ONNXRUNTIME_NODE_INSTALL=cuda12 node node_modules/onnxruntime-node/script/install.js

FROM nvidia/cuda:12.8.1-cudnn-runtime-ubuntu24.04 AS cuda
COPY --from=build-cuda /usr/local/bin/node /usr/local/bin/
COPY --from=build-cuda /app /app
RUN install --directory --owner 1000 --group 1000 /data
ENV SHIFTWORK_HOME=/data ORT_DISABLE_TELEMETRY=1
USER 1000:1000
ENTRYPOINT ["node", "/app/dist/cli.js"]

FROM node:20.20-bookworm-slim AS cpu
COPY --from=build /app /app
RUN install --directory --owner 1000 --group 1000 /data
ENV SHIFTWORK_HOME=/data ORT_DISABLE_TELEMETRY=1
USER 1000:1000
ENTRYPOINT ["node", "/app/dist/cli.js"]
