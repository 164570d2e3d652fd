"""The profile that a function's keywords describe."""

from typing import Any

from dgplace._option_table import flag_of, table_of, taken_out
from dgplace.errors import InputError
from dgplace.groups import checked_groups
from dgplace.options import OF_A_GROUP, ProfileOptions
from dgplace.profile import Profile


def profile_in(options: dict[str, Any]) -> Profile | None:
    """Takes the profile and its reader's options out of `options`. Groups get their outputs."""
    profile = options.pop("profile", None)
    reading = taken_out(options, table_of(ProfileOptions))
    if profile is not None and not isinstance(profile, Profile):
        # Imported here because most problems have no such file.
        from dgplace.cases.readers.profiles.group_outputs import with_outputs_read
        from dgplace.cases.readers.profiles.reader import load_profile

        if not options.get("groups"):
            return load_profile(profile, **reading)
        groups = checked_groups(options["groups"], OF_A_GROUP)
        read, options["groups"] = with_outputs_read(profile, reading, groups)
        return read
    for name in reading:
        meaning = " It names the units' output over time, and no file to write."
        raise InputError(
            f"{flag_of(name)} applies to a file given with --profile."
            + meaning * (name == "output")
        )
    return profile
