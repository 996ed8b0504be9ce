import { z } from 'zod';
import * as settings from '../../apps/cli/src/settings';
import { codeList, prose, table } from './markdown';
import { inYaml } from './reference-values';

const SCHEMAS = [
  settings.clientSettings,
  settings.serverSettings,
  settings.tuningSettings,
  settings.gpuSettings,
];

/** These are read where they are used, and have no schema. */
const OTHERS = {
  SHIFTWORK_HOME: "The embedded stack's data, caches and logins. By default ~/.shiftwork.",
  SHIFTWORK_TOKEN_FILE: 'For a worker: a file that holds its token.',
  SHIFTWORK_S3_ADDRESSING:
    'Whether the bucket goes in the "path", or is a "virtual" host. By default the path, if AWS_ENDPOINT_URL is set.',
  SHIFTWORK_DATA_MIRROR:
    "A URL from which the built-in data sets' files are fetched, as NAME/FILE.",
  SHIFTWORK_DEBUG: 'With 1, the command line prints the stack trace of an error.',
  SHIFTWORK_CLI: 'For the Python package: how to run shiftwork, if it is not on the PATH.',
};

export function settingsPage(): string[] {
  const checked = SCHEMAS.flatMap((schema) => {
    return Object.entries<z.ZodType>(schema.shape).map(([name, setting]) => {
      // A size's default is shown as it is written, and not in bytes.
      const preset =
        z.toJSONSchema(setting, { io: 'input' }).default ?? setting.safeParse(undefined).data;
      const shown = preset === undefined ? '' : codeList([inYaml(preset)]);
      return [codeList([name]), shown, prose(setting.description ?? '')];
    });
  });
  const others = Object.entries(OTHERS).map(([name, text]) => [codeList([name]), '', prose(text)]);
  return [
    '# Settings',
    'Settings are environment variables. Some [flags](cli.md) can be given as variables too, and a script gets [variables of its own](../commands.md#arguments-and-variables).',
    table(['Variable', 'Default', 'Meaning'], [...checked, ...others]),
    "For S3, the server also reads the AWS SDK's variables, such as `AWS_ENDPOINT_URL`, `AWS_REGION`, `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`. Workers get presigned URLs, so they need no keys, but must reach the same endpoint.",
  ];
}
