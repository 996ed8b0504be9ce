import { loadRuntime } from '@shiftwork/engine';
import { type Implementation, loadPlugins } from '@shiftwork/kit';
import { implementations } from '@shiftwork/methods';
import { InputError } from '@shiftwork/protocol';
import { serve } from './serve';

const [expectedDigest = '', ...pluginPaths] = process.argv.slice(2);

/** Its results would be traced to code that did not make them. */
function refusing({ kind }: Implementation): Implementation {
  const fault = `The plugin of "${kind.name}" has changed since its worker started. Restart the worker.`;
  return { kind, tasks: [], run: () => Promise.reject(new InputError(fault)) };
}

await loadRuntime();
const plugins = await loadPlugins(pluginPaths);
const isUnchanged = plugins.digest === expectedDigest;
const added = isUnchanged ? plugins.implementations : plugins.implementations.map(refusing);
serve([...implementations, ...added]);
