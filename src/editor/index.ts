export type { OutsideChange } from './draft/merge.js';
export type { Editor, HeldLock, HeldLockState } from './editor.js';
export type { EditorMode, EditorState, Loss, Offer, Problem, Saved } from './editor-state.js';
export { type Editors, type EditorsOptions, openEditors } from './editors.js';
export type { FieldText, Row, RowConflict, Unparsed } from './row.js';
