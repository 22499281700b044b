export function writeText(file, text, position = file.size()) {
  return file.write(Buffer.from(text, 'latin1'), 0, text.length, position);
}

export function createFile(fs, path, text = '') {
  const file = fs.open(path, 'create');
  writeText(file, text);
  file.close();
}

/** `undefined` if there is no such file. */
export function readText(fs, path) {
  if (fs.stat(path) === undefined) return undefined;
  const file = fs.open(path, 'read');
  const bytes = Buffer.alloc(file.size(), '?');
  file.read(bytes, 0, bytes.length, 0);
  file.close();
  return bytes.toString('latin1');
}
