export const LARGEST_LFS_POINTER = 1024;
export const LFS_POINTER_START = 'version https://git-lfs.github.com/spec/';

const POINTER = /^v1\r?\noid sha256:([0-9a-f]{64})\r?\nsize (\d{1,15})\s*$/;

export interface LfsPointer {
  oid: string;
  size: number;
}

/** Undefined too for a pointer with extensions, whose content only other programs could restore. */
export function parseLfsPointer(content: Buffer): LfsPointer | undefined {
  const text = content.toString('latin1');
  if (!text.startsWith(LFS_POINTER_START)) return undefined;
  const [, oid, size] = POINTER.exec(text.slice(LFS_POINTER_START.length)) ?? [];
  return oid === undefined ? undefined : { oid, size: Number(size) };
}

export function lfsPointerText({ oid, size }: LfsPointer): string {
  return `${LFS_POINTER_START}v1\noid sha256:${oid}\nsize ${size}\n`;
}
