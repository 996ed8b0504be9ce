import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** Stands before a test's own server, and can make it seem away. */
export async function startProxy(targetPort: number) {
  const sockets = new Set<Socket>();
  let isAway = false;
  const server = createServer((client) => {
    if (isAway) {
      client.resetAndDestroy();
      return;
    }
    const target = connect(targetPort, '127.0.0.1');
    for (const [from, to] of [
      [client, target],
      [target, client],
    ]) {
      sockets.add(from);
      from
        .on('error', () => to.destroy())
        .on('close', () => sockets.delete(from))
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const setAway = (away: boolean) => {
    isAway = away;
    sockets.forEach((socket) => socket.destroy());
  };
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    setAway,
    stop() {
      setAway(true);
      server.close();
    },
  };
}
