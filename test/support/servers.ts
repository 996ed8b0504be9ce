import { connect } from 'node:net';
import { freePort } from '@shiftwork/embedded';
import { openStore } from '@shiftwork/storage';
import { temporaryFolder } from './folders';
import { Process } from './processes';
import { findProgram } from './programs';
import { until } from './waiting';

export const REDIS = findProgram('valkey-server', 'redis-server');
export const SEAWEED = findProgram('weed');

export async function startRedis(givenPort?: number, settings: string[] = []) {
  const port = givenPort ?? (await freePort());
  const options = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', ...settings];
  const server = new Process(REDIS, options, {}, temporaryFolder());
  await server.untilPrinted(/Ready to accept connections/);
  return { port, url: `redis://127.0.0.1:${port}`, stop: () => server.stop('SIGKILL') };
}

/** SeaweedFS, with the settings that reach it. */
export async function startS3(
  command = ['server', '-s3'],
  credentials = { AWS_ACCESS_KEY_ID: 'test', AWS_SECRET_ACCESS_KEY: 'test-secret' },
) {
  const ports: Record<string, number> = {};
  for (const part of ['master', 'volume', 'filer', 's3']) {
    ports[`${part}.port`] = await unusedPort(ports);
    ports[`${part}.port.grpc`] = await unusedPort(ports);
  }
  const options = [
    ...command,
    // Of two equal options, the later counts.
    `-dir=${temporaryFolder()}`,
    '-ip=127.0.0.1',
    '-ip.bind=127.0.0.1',
    '-master.telemetry=false',
    '-master.peers=none',
    '-master.volumeSizeLimitMB=64',
    '-volume.max=100',
    '-s3.ip.bind=127.0.0.1',
    '-s3.port.iceberg=0',
    ...Object.entries(ports).map(([name, port]) => `-${name}=${port}`),
  ];
  const server = new Process(SEAWEED, options, credentials, temporaryFolder());
  const settings = { ...credentials, AWS_ENDPOINT_URL: `http://127.0.0.1:${ports['s3.port']}` };
  await until(() => isListening(ports['s3.port']));
  await until(() => openStore('s3://shiftwork', settings).catch(() => undefined));
  return { settings, stop: () => server.stop('SIGKILL') };
}

async function unusedPort(taken: Record<string, number>): Promise<number> {
  const port = await freePort();
  return Object.values(taken).includes(port) ? unusedPort(taken) : port;
}

function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.end())));
    socket.on('error', () => resolve(false));
  });
}
