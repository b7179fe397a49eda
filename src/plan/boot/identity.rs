//! Which SSH host keys a new server keeps, makes and loses.

use crate::user_data::config::Ssh;

/// The quick ones first.
pub const KINDS: [&str; 3] = ["ed25519", "ecdsa", "rsa"];

#[derive(Debug, PartialEq)]
pub struct Keys {
    pub make: Vec<&'static str>,
    /// Only once another key is in place.
    pub remove: Vec<String>,
}

/// `present` are the kinds that are on the disk, and `given` those of `ssh_keys` that are usable.
/// `are_fresh` says that the present ones were made for this very server.
pub fn plan(ssh: &Ssh, present: &[String], given: &[&str], are_fresh: bool) -> Keys {
    let keeps_old = ssh.delete_host_keys == Some(false);
    let is_present = |kind: &str| present.iter().any(|other| other == kind);
    let wanted = match &ssh.host_key_types {
        _ if !given.is_empty() => given,
        Some(kinds) if !kinds.is_empty() => kinds,
        // Without any key, sshd would not start.
        Some(_) if keeps_old && !present.is_empty() => &[],
        _ => &KINDS,
    };
    let is_settled =
        |kind: &str| given.contains(&kind) || (is_present(kind) && (keeps_old || are_fresh));
    let is_stale = |kind: &&String| !keeps_old && !wanted.contains(&kind.as_str());
    Keys {
        make: KINDS.into_iter().filter(|kind| wanted.contains(kind) && !is_settled(kind)).collect(),
        remove: present.iter().filter(is_stale).cloned().collect(),
    }
}

/// A random UUID in the form of /etc/machine-id.
pub fn machine_id(mut random: [u8; 16]) -> String {
    random[6] = random[6] & 0x0f | 0x40;
    random[8] = random[8] & 0x3f | 0x80;
    format!("{:032x}\n", u128::from_be_bytes(random))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_of_another_server_stays_and_there_is_always_one() {
        let ssh = |delete, kinds: Option<&[&'static str]>| Ssh {
            delete_host_keys: delete,
            host_key_types: kinds.map(Vec::from),
            ..Ssh::default()
        };
        let (keep, none) = (Some(false), Some(&[][..]));
        for (case, ssh, present, given, fresh, make, remove) in [
            ("an image", ssh(None, None), "", "", false, "ed25519 ecdsa rsa", ""),
            ("a clone", ssh(None, None), "dsa rsa", "", false, "ed25519 ecdsa rsa", "dsa"),
            ("one kind", ssh(None, Some(&["ed25519"])), "rsa", "", false, "ed25519", "rsa"),
            ("given keys", ssh(None, None), "ecdsa rsa", "rsa", false, "", "ecdsa"),
            ("old keys kept", ssh(keep, None), "dsa rsa", "", false, "ed25519 ecdsa", ""),
            ("given and kept", ssh(keep, None), "rsa", "ecdsa", false, "", ""),
            ("after an outage", ssh(None, None), "ed25519 rsa", "", true, "ecdsa", ""),
            ("fresh but unwanted", ssh(None, Some(&["rsa"])), "ecdsa rsa", "", true, "", "ecdsa"),
            ("no kind, old kept", ssh(keep, none), "rsa", "", false, "", ""),
            ("no kind at all", ssh(None, none), "rsa", "", false, "ed25519 ecdsa rsa", ""),
        ] {
            let present = Vec::from_iter(present.split_whitespace().map(String::from));
            let keys = plan(&ssh, &present, &Vec::from_iter(given.split_whitespace()), fresh);
            assert_eq!((&*keys.make.join(" "), &*keys.remove.join(" ")), (make, remove), "{case}");
        }
    }

    #[test]
    fn a_machine_id_is_a_version_4_uuid() {
        assert_eq!(machine_id([0; 16]), "00000000000040008000000000000000\n");
        assert_eq!(machine_id([0xff; 16]), "ffffffffffff4fffbfffffffffffffff\n");
    }
}
