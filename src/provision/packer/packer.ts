import { resolve } from 'node:path';
import { inContext } from '../../basics/errors.js';
import { writeFileAtomic } from '../../basics/files.js';
import type { WorkstationContext } from '../../workstation/workstation.js';
import { type ScriptOptions, prepareScript } from '../bootstrap/script.js';
import { findTemplate } from '../catalogue.js';
import { type Image, asHcl, asHclJson, asLegacyJson } from './formats.js';
import { PACKER_TEMPLATES, readPackerTemplate } from './template.js';

export interface PackerOptions extends Omit<ScriptOptions, 'adopt' | 'bake'> {
  /** Its ending chooses the syntax. */
  file?: string | undefined;
}

export async function makePackerFile(context: WorkstationContext, options: PackerOptions): Promise<string> {
  const { settings, log } = context;
  const { file } = await findTemplate(
    PACKER_TEMPLATES,
    options.template,
    settings.bootstrap.template_dir,
    log,
  );
  const template = await readPackerTemplate(file);
  const { head, code, region } = await prepareScript(context, {
    ...options,
    template: template.bootstrap,
    bake: true,
  });
  warnOfSecrets(context);
  const named = region && (settings.agent.region ?? settings.build.region);
  const image: Image = {
    ...template,
    variables: { region: named ?? region ?? '', ...template.variables },
    commands: [...commandsToRun(head + code), ...template.cleanup],
  };
  const name = options.file ?? '';
  if (name.endsWith('.pkr.json')) return asHclJson(image);
  return /\.json$/i.test(name) ? asLegacyJson(image) : asHcl(image);
}

/** Returns the path that it wrote. */
export async function writePackerFile(
  context: WorkstationContext,
  options: PackerOptions & { file: string },
): Promise<string> {
  const [path, text] = [resolve(options.file), await makePackerFile(context, options)];
  // It may hold the nodes' keys.
  await inContext(`Cannot write ${path}`, writeFileAtomic(path, text, { mode: 0o600 }));
  if (!/\.(json|pkr\.hcl)$/i.test(path))
    context.log.warn('Packer reads HCL only from a name that ends in .pkr.hcl.');
  return path;
}

function warnOfSecrets({ settings: { agent, bootstrap }, log }: WorkstationContext): void {
  const hasLogin = (url: string | null): boolean => url !== null && new URL(url).password !== '';
  const held = [
    agent.secret_access_key !== null && 'agent.secret_access_key',
    hasLogin(agent.proxy_uri) && 'the password in agent.proxy_uri',
    hasLogin(bootstrap.package_proxy) && 'the password in bootstrap.package_proxy',
  ].filter(Boolean);
  if (held.length > 0)
    log.warn(`Whoever can read this template or its image may learn ${held.join(' and ')}.`);
}

/** In base64, because Packer gives ${...}, %{...} and {{...}} a meaning, and a fact may hold any of them. */
function commandsToRun(script: string): string[] {
  return [
    'if command -v cloud-init >/dev/null; then cloud-init status --wait || :; fi',
    "script=$(base64 -d <<'END_OF_SCRIPT'",
    ...(Buffer.from(script)
      .toString('base64')
      .match(/.{1,100}/g) ?? []),
    'END_OF_SCRIPT',
    ')',
    `printf '%s\\n' "$script" | sh`,
  ];
}
