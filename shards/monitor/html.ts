/** Markup. Anything else that goes into a page is text. */
export class Html {
  constructor(readonly markup: string) {}
}

export type Content = Html | string | readonly Content[];

/** Controls, line breaks, lone surrogates, and what changes the direction of the text around it. */
const UNSEEN = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out the characters that would not show, or would disturb their neighbours. */
export function visible(text: string): string {
  return text.replace(UNSEEN, (unseen) => `\\u${unseen.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function markupOf(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (typeof content !== 'string') return content.map(markupOf).join('');
  return visible(content).replace(/[&<>"']/g, (special) => `&#${special.charCodeAt(0)};`);
}

/** A template whose values are escaped, for an element's content or a quoted attribute. */
export function html(parts: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Html(parts.reduce((markup, part, index) => markup + markupOf(values[index - 1]) + part));
}
