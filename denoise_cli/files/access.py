"""Copying a file's owner, permissions, ACL and extended attributes to the file that replaces it."""

import errno
import os
import stat
import struct
import sys
from contextlib import suppress
from pathlib import Path

_ACL = "system.posix_acl_access"
_ACL_GROUP, _ACL_OTHERS = 0x04, 0x20
_CONTENT_BOUND_ATTRIBUTES = ("security.capability", "security.ima", "security.evm")
_COPYFILE_ACL_AND_XATTR = 1 | 4


def inherit(descriptor: int, path: Path, old: os.stat_result) -> None:
    """Give the open file the owner and permissions of `path`, without letting anybody gain access.

    Raises `OSError` if the ACL or a user attribute cannot be kept.
    """
    if os.name != "posix":
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    new, mode, attributes = os.fstat(descriptor), stat.S_IMODE(old.st_mode), _attributes(path)
    acl = attributes.pop(_ACL, None)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        mode &= ~(stat.S_ISUID | stat.S_ISGID)
    if new.st_gid != old.st_gid:  # The new group's members counted as "others" before.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        acl = acl and _with_group_limited_to_others(acl)
    for name, value in attributes.items():
        try:
            os.setxattr(descriptor, name, value)
        except OSError:
            if name.startswith(("user.", "system.")):  # Other namespaces may be reserved for the system.
                raise
    if acl:
        os.setxattr(descriptor, _ACL, acl)  # This sets the permission bits too.
        return
    with suppress(OSError, AttributeError):  # It may have inherited the folder's default ACL.
        os.removexattr(descriptor, _ACL)
    with suppress(OSError):  # FAT and some network mounts have no permissions.
        os.fchmod(descriptor, mode)
    if sys.platform == "darwin":
        import ctypes

        with path.open("rb") as source:
            ctypes.CDLL(None).fcopyfile(source.fileno(), descriptor, None, _COPYFILE_ACL_AND_XATTR)


def put_in_place(new: Path, path: Path) -> None:
    """Rename `new` to `path`. On Windows, this is also the step that keeps the ACL and the attributes."""
    if sys.platform == "win32":
        import ctypes

        if ctypes.windll.kernel32.ReplaceFileW(str(path), str(new), None, 0, None, None):
            return
    new.replace(path)


def _attributes(path: Path) -> dict[str, bytes]:
    try:
        names = os.listxattr(path) if hasattr(os, "listxattr") else []
    except OSError as error:
        if error.errno not in (errno.ENOTSUP, errno.ENOSYS):
            raise
        return {}
    return {name: os.getxattr(path, name) for name in names if name not in _CONTENT_BOUND_ATTRIBUTES}


def _with_group_limited_to_others(acl: bytes) -> bytes:
    rules = list(struct.iter_unpack("<HHI", acl[4:]))
    others = next(rights for kind, rights, _ in rules if kind == _ACL_OTHERS)
    narrowed = ((kind, rights & others if kind == _ACL_GROUP else rights, who) for kind, rights, who in rules)
    return acl[:4] + b"".join(struct.pack("<HHI", *rule) for rule in narrowed)
