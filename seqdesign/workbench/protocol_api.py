"""What the page asks about a protocol: to open, edit, design and save it."""

import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from seqdesign.common.errors import InputError, SeqDesignError
from seqdesign.workbench.card import card_events
from seqdesign.workbench.drafts import (
    Draft,
    digest_on_disk,
    load_draft,
    protocol_path,
    read_draft,
    starter_draft,
    tables_in,
)
from seqdesign.workbench.editing import typed_value, with_value
from seqdesign.workbench.fields import fields_of
from seqdesign.workbench.folder import Folder, stamp_of
from seqdesign.workbench.refusals import Refusal, refusals_of
from seqdesign.workbench.replies import SlowReply
from seqdesign.workbench.saving import Saver, UnconfirmedError, design_events
from seqdesign.workbench.shelf import Shelf, ShelvedFile
from seqdesign.workbench.worker import Worker
from seqdesign.workbench.worker_process import Event


class AskedProtocol(BaseModel):
    path: str


class AskedStarter(BaseModel):
    kind: str
    scanner: str


class AskedDraft(BaseModel):
    draft: Draft


class AskedEdit(AskedDraft):
    """`changes` has what was typed into each field. Nothing removes the key."""

    changes: dict[str, str] = {}


class AskedSave(AskedDraft):
    file_name: str
    preview: bool = True
    consent: str = ""


class ProtocolApi:
    """Each public method answers one kind of request."""

    def __init__(self, folder: Folder, shelf: Shelf, designer: Worker, writer: Worker) -> None:
        self._folder, self._shelf, self._saver = folder, shelf, Saver(folder)
        self._designer, self._writer = designer, writer
        self._saving = threading.Lock()

    def protocol(self, request: AskedProtocol) -> Event:
        return {"event": "draft", "draft": read_draft(self._folder, request.path)}

    def starter(self, request: AskedStarter) -> Event:
        return {"event": "draft", "draft": starter_draft(request.kind, request.scanner)}

    def edit(self, request: AskedEdit) -> Event:
        """The draft with the changes made, its fields, and what the schema says against it."""
        text, refusals, inputs = request.draft.text, [], set[Path]()
        protocol_path(self._folder, request.draft.path)
        is_text = {field.key: field.is_text for field in fields_of(tables_in(text))}
        for key, typed in request.changes.items():
            try:
                text = with_value(text, key, typed_value(typed, is_text.get(key, False)))
            except InputError as error:
                refusals.append(Refusal(key, str(error), []))
        untaken = [refusal.key for refusal in refusals]
        draft = request.draft.model_copy(update={"text": text})
        try:
            load_draft(self._folder, draft, inputs)
        except SeqDesignError as error:
            refusals += refusals_of(error, self._folder, draft)
        return {
            "event": "form",
            "text": text,
            "fields": fields_of(tables_in(text)),
            "refusals": refusals,
            "untaken": untaken,
            "inputs": _stamps(inputs),
        }

    def card(self, request: AskedDraft) -> SlowReply:
        protocol = load_draft(self._folder, request.draft)
        folder = self._shelf.folder_for_design()

        def prepare(event: Event) -> Event:
            if event["event"] == "card":
                for verdict in event["verdicts"]:
                    verdict["key"] = shelved(verdict["file"])
                event["whole"] = shelved(event["whole"])
            elif event["event"] == "refused":
                error = SeqDesignError(event["text"])
                event["refusals"] = refusals_of(error, self._folder, request.draft)
            return event

        def shelved(name: str) -> str:
            profile, nucleus = protocol.profile, protocol.contrast.nucleus
            return self._shelf.add(ShelvedFile(folder / name, profile, nucleus, protocol.preview))

        return SlowReply(self._designer, partial(card_events, protocol, folder), prepare)

    def save(self, request: AskedSave) -> Event | SlowReply:
        try:
            with self._saving:
                saved = self._saver.save(request.draft, request.file_name, request.consent)
        except UnconfirmedError as question:
            return {"event": "question", "text": str(question), "consent": question.consent}

        def prepare(event: Event) -> Event:
            if event["event"] == "designed":
                self._saver.remember(saved.output)
            return event

        job = partial(design_events, saved.protocol, saved.output, request.preview)
        first = {
            "event": "saved",
            "draft": saved.draft,
            "output": self._folder.name_of(saved.output),
        }
        return SlowReply(self._writer, job, prepare, first, outlives_page=True)

    def protocol_on_disk(self, request: AskedDraft) -> Event:
        """The page asks this every few seconds, to learn of changes that are made elsewhere."""
        digest, inputs = (
            digest_on_disk(protocol_path(self._folder, request.draft.path)),
            set[Path](),
        )
        with suppress(SeqDesignError):
            load_draft(self._folder, request.draft, inputs)
        return {"event": "on_disk", "digest": digest, "inputs": _stamps(inputs)}


def _stamps(paths: set[Path]) -> str:
    return " ".join(map(stamp_of, sorted(paths)))
