/** Undoes percent-encoding. Text that is not valid percent-encoding stays as it is. */
export function decodeLeniently(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
