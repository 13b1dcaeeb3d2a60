// Only compiled. It does for the types that came with release 0.2.0 what assignable.ts does for the earlier ones.
import type * as Today from 'entity-lock';
import type * as TodayClient from 'entity-lock/client';
import type * as TodayEditor from 'entity-lock/editor';
import type * as Old from 'released';
import type * as OldClient from 'released/client';
import type * as OldEditor from 'released/editor';
import type { Fits, Members } from './assignable.js';

/** The same with any text for a code or a reason, since a program must expect new ones. */
type Open<Type, Name extends keyof Type> = Omit<Type, Name> & Record<Name, string>;
type WithUnions = 'problem' | 'stale' | 'loss';

export type Passed = [
  Fits<Old.ListQuery, Today.ListQuery>,
  Fits<Old.LookUpQuery, Today.LookUpQuery>,
  Fits<Old.Hooks, Today.Hooks>,
  Fits<Old.ModelTypes, Today.ModelTypes>,
  Fits<OldEditor.EditorsOptions, TodayEditor.EditorsOptions>,
  Fits<OldEditor.Unparsed, TodayEditor.Unparsed>,
  Fits<OldEditor.EditorMode, TodayEditor.EditorMode>,
  Fits<OldEditor.Problem['code'], TodayEditor.Problem['code']>,
  Fits<OldEditor.Loss['reason'], TodayEditor.Loss['reason']>,
  Fits<OldEditor.RowConflict, TodayEditor.RowConflict>,
];

export type Read = [
  Fits<Today.LookUpResult, Old.LookUpResult>,
  Fits<Today.OutsideSession, Old.OutsideSession>,
  Fits<TodayClient.Lease, OldClient.Lease>,
  Fits<TodayClient.LeaseResult<number>, OldClient.LeaseResult<number>>,
  Fits<Omit<TodayEditor.EditorState, WithUnions | 'root'>, Omit<OldEditor.EditorState, WithUnions | 'root'>>,
  Fits<keyof OldEditor.EditorState, keyof TodayEditor.EditorState>,
  Fits<TodayEditor.Problem, Open<OldEditor.Problem, 'code'>>,
  Fits<TodayEditor.Loss, Open<OldEditor.Loss, 'reason'>>,
  Fits<TodayEditor.OutsideChange, OldEditor.OutsideChange>,
];

export type Called = [
  Fits<Members<Omit<TodayEditor.Editor, 'getSnapshot'>>, Members<Omit<OldEditor.Editor, 'getSnapshot'>>>,
  Fits<
    Members<Omit<TodayEditor.Editors, 'getSnapshot' | 'of'>>,
    Members<Omit<OldEditor.Editors, 'getSnapshot' | 'of'>>
  >,
  Fits<
    Members<Omit<TodayEditor.Row, 'conflict' | 'rows' | 'add'>>,
    Members<Omit<OldEditor.Row, 'conflict' | 'rows' | 'add'>>
  >,
  Fits<keyof OldEditor.Row, keyof TodayEditor.Row>,
];
