import type { File, FileSystem } from '../../dist/src/io/file-system.js';

export function writeText(file: File, text: string, position = file.size()): number {
  return file.write(Buffer.from(text, 'latin1'), 0, text.length, position);
}

export function createFile(fs: FileSystem, path: string, text = ''): void {
  const file = fs.open(path, 'create');
  writeText(file, text);
  file.close();
}

/** `undefined` if there is no such file. */
export function readText(fs: FileSystem, path: string): string | undefined {
  if (fs.stat(path) === undefined) return undefined;
  const file = fs.open(path, 'read');
  const bytes = Buffer.alloc(file.size(), '?');
  file.read(bytes, 0, bytes.length, 0);
  file.close();
  return bytes.toString('latin1');
}
