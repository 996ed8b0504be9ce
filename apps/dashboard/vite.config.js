import { defineConfig } from 'vite';

export default defineConfig({
  // For `npx vite apps/dashboard`, beside a running server.
  server: { proxy: { '/v1': process.env.SHIFTWORK_URL ?? 'http://127.0.0.1:7447' } },
  build: {
    assetsInlineLimit: 0,
    chunkSizeWarningLimit: 1500,
    reportCompressedSize: false,
    // Libraries mark modules with "use client", which matters only to server rendering.
    rolldownOptions: { checks: { moduleLevelDirective: false, pluginTimings: false } },
    license: { fileName: 'licences.md' },
    // Older targets would rewrite light-dark(), which the choice of theme relies on.
    cssTarget: ['chrome123', 'firefox120', 'safari17.5'],
  },
});
