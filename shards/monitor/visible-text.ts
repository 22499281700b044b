/** Controls, line breaks, lone surrogates, and what changes the direction of the text around it. */
const UNSEEN = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function spelledOut(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Spells out the characters that would not show, or would disturb their neighbours. JSON keeps its meaning. */
export function visible(text: string): string {
  return text.replace(UNSEEN, spelledOut);
}

/** Likewise, but line feeds stay, since Prometheus has an escape for them, and no two names give one label. */
export function labelOf(name: string): string {
  return name
    .replace(/\\(?=u[0-9a-f]{4})/g, spelledOut)
    .split('\n')
    .map(visible)
    .join('\n');
}
