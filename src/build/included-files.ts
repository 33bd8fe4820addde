import type { EnvironmentFiles, FileKind } from '../puppetfile/files.js';
import { PUPPETFILE_LIMITS } from '../puppetfile/limits.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { type TreeItem, isFile } from '../sources/git/tree-object.js';

/** A file's id, or else what is at the path. */
export type FileAnswer = [path: string, found: string];

/** A commit's files as its Puppetfile sees them. It notes each answer, since the result holds only while they do. */
export class IncludedFiles implements EnvironmentFiles {
  readonly answers: FileAnswer[] = [];
  readonly contents = new Map<string, Buffer>();

  constructor(private readonly tree: CommitTree) {}

  async kindOf(path: string): Promise<FileKind> {
    const found = await this.tree.follow(path);
    this.answers.push([path, answerOf(found)]);
    return typeof found === 'string' ? found : isFile(found) ? 'file' : 'directory';
  }

  async read(path: string): Promise<Buffer> {
    const item = (await this.tree.findFile(path)) as TreeItem;
    const content = await this.tree.content(item, PUPPETFILE_LIMITS.fileBytes);
    this.contents.set(path, content);
    return content;
  }

  async stillGive(answers: readonly FileAnswer[]): Promise<boolean> {
    for (const [path, answer] of answers) if (answerOf(await this.tree.follow(path)) !== answer) return false;
    return true;
  }
}

function answerOf(found: TreeItem | string): string {
  return typeof found === 'string' ? found : isFile(found) ? found.id : 'directory';
}
