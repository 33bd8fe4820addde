// What templates/render/render.rb is given, and what it answers.
import { ExitCode, PupistryError } from '../basics/errors.js';
import { printableLines } from '../basics/printable.js';

export interface RenderInput {
  templates: { name: string; source: string }[];
  /** False where the node's users and groups are not this machine's. */
  findsOwners: boolean;
}

/** What is left out is not asked for. */
export interface Attributes {
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
}

/** A call of `custom_file` or `mkdir_p`. */
export interface OutputRequest extends Attributes {
  kind: 'file' | 'folder';
  path: string;
  line?: number;
}

export interface Remark {
  message: string;
  line: number | null;
}

export interface Filled {
  /** In base64. */
  content: string;
  requests: OutputRequest[];
  warnings: Remark[];
  /** Whether the node itself may get other text. */
  hasStandIns?: boolean;
}

export interface RenderAnswer {
  /** Why a class of the node could not be evaluated. */
  classFailure: string | null;
  /** In the order of the input. */
  templates: (Filled | { error: Remark })[];
}

/** Has one Puppet process fill every template for a node. */
export type Renderer = (input: RenderInput) => Promise<RenderAnswer & { masked?: boolean }>;

export class RenderFailure extends PupistryError {
  override readonly exitCode: ExitCode = ExitCode.puppetFailed;

  constructor(message: string) {
    super(printableLines(message), { advice: 'Nothing was written.' });
  }
}
