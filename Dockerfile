# The full image has the compilers that better-sqlite3 needs when no prebuilt binary fits.
FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm pkg delete scripts.prepare && npm ci
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
RUN install -d -o node -g node -m 700 /data
ENV NODE_ENV=production PATH=/app/bin:$PATH FILA_DATA_DIR=/data FILA_LISTEN_ADDR=0.0.0.0:5555
USER node
VOLUME /data
EXPOSE 5555
# It reads the broker's own settings, so it follows the port and TLS, and it needs no key.
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s CMD ["fila", "health"]
CMD ["fila-server"]
