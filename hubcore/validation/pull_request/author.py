"""Who may submit for a model: the accounts that its metadata names, as the base has it."""

import posixpath
from collections.abc import Iterator

from hubcore.errors import Refusal, listing
from hubcore.hub.layout import METADATA_DIR
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.documents import Yaml11Loader, parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES
from hubcore.validation.metadata.model_file import METADATA_EXTENSIONS
from hubcore.validation.rules import Rules
from hubcore.validation.submission.file_name import name_of

KEY = "designated_github_users"


def may_submit(rules: Rules, path: str, author: str) -> Iterator[Finding]:
    """Readers take the model from a file's folder and validation from its name, so both count."""
    models = [path.removeprefix(f"{rules.output_dir}/").partition("/")[0]]
    if name := name_of(path):
        models.append(name.model_id)
    for model_id in dict.fromkeys(models):
        accounts = _designated(rules, model_id)
        if accounts is None:
            yield Finding(
                f"The base has no metadata for {model_id}, so nobody is designated to submit for it.",
                f"Have a maintainer merge {METADATA_DIR}/{model_id}.yml, with {KEY}, first.",
            )
        else:
            yield from _among(author, accounts, model_id)


def may_describe(rules: Rules, path: str, author: str) -> Iterator[Finding]:
    """Whether the account may change a metadata file."""
    model_id = posixpath.splitext(posixpath.basename(path))[0]
    accounts = _designated(rules, model_id)
    if accounts is None:
        raise Refusal("The model is new, so it is for a maintainer to admit.")
    yield from _among(author, accounts, model_id)


def _designated(rules: Rules, model_id: str) -> list[str] | None:
    """None if the model has no metadata."""
    for extension in METADATA_EXTENSIONS:
        path = f"{METADATA_DIR}/{model_id}{extension}"
        if (data := rules.source(path, MAX_YAML_BYTES)) is not None:
            document = parse_yaml(data, path, Yaml11Loader)
            accounts = document.get(KEY) if isinstance(document, dict) else None
            listed = accounts if isinstance(accounts, list) else [accounts]
            # YAML reads a bare `no` as False, which is not the account "False".
            return [str(account) for account in listed if type(account) in (str, int)]
    return None


def _among(author: str, accounts: list[str], model_id: str) -> Iterator[Finding]:
    if _login(author) not in map(_login, accounts):
        named = listing(accounts) or "it has none"
        yield Finding(
            f"{author} is not among the {KEY} of {model_id} in the base: {named}.",
            "Submit from a designated account, or have a maintainer add this one to the model's metadata.",
        )


def _login(account: str) -> str:
    """GitHub ignores the case of a name."""
    return account.strip().removeprefix("@").lower()
