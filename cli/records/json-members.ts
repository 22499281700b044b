/** Just past the string that opens at `start`. */
function endOfString(json: string, start: number): number {
  for (let quote = json.indexOf('"', start + 1); ; quote = json.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (json[quote - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
}

/**
 * The members of a valid JSON object as they are written, less the white space. Unlike `JSON.parse`,
 * this keeps every digit of a number, and both members that have one name.
 */
export function writtenMembers(json: string): [name: string, value: string][] {
  const members: [string, string][] = [];
  let name: string | undefined;
  let text = '';
  let depth = 0;
  let runStart = json.indexOf('{') + 1;
  for (let at = runStart; depth >= 0; ) {
    const character = json[at];
    if (character === '"') {
      at = endOfString(json, at);
      continue;
    }
    if (character === '{' || character === '[') depth++;
    else if (character === '}' || character === ']') depth--;
    const isSeparator = depth < 0 || (depth === 0 && (character === ':' || character === ','));
    if (isSeparator || character <= ' ') {
      text += json.slice(runStart, at);
      runStart = at + 1;
    }
    if (isSeparator) {
      if (character === ':') name = JSON.parse(text);
      else if (name !== undefined) members.push([name, text]);
      text = '';
    }
    at++;
  }
  return members;
}
