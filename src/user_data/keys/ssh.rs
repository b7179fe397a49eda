//! Authorized keys, host keys and the settings of SSH.

use super::field::{Field, is_placeholder};
use super::mapping::Mapping;
use super::schema::{self, Schema};
use crate::instance::SshKey;
use crate::user_data::Secret;
use crate::user_data::config::{AuthorizedKey, HostKey, Ssh};
use crate::user_data::report::Checked;

const HOST_KEY_TYPES: &str = "rsa ecdsa ed25519";
const HOST_KEYS: Schema = Schema {
    supported: "ecdsa_certificate ecdsa_private ecdsa_public ed25519_certificate ed25519_private \
                ed25519_public rsa_certificate rsa_private rsa_public",
    unsupported: "dsa_certificate dsa_private dsa_public",
};
/// From sshd(8). An option that takes a value ends in `=`.
const OPTIONS: &str = "agent-forwarding cert-authority command= environment= expiry-time= from= \
                       no-agent-forwarding no-port-forwarding no-pty no-touch-required no-user-rc \
                       no-x11-forwarding permitlisten= permitopen= port-forwarding principals= \
                       pty restrict tunnel= user-rc verify-required x11-forwarding";

pub fn read(top: &Mapping) -> Ssh {
    let is_chosen = |field: &Field| field.node.scalar() != Some("unchanged");
    let items = top.get("ssh_authorized_keys").map(Field::items).unwrap_or_default();
    Ssh {
        authorized_keys: authorized_keys(items),
        password_login: top.get("ssh_pwauth").filter(is_chosen).and_then(|field| field.flag().ok()),
        disable_root: top.lone("disable_root", Field::flag),
        disable_root_opts: top.lone("disable_root_opts", root_options),
        host_keys: top.lone("ssh_keys", host_keys).unwrap_or_default(),
        delete_host_keys: top.lone("ssh_deletekeys", Field::unquoted_flag),
        host_key_types: top.get("ssh_genkeytypes").map(host_key_types),
    }
}

pub fn user_keys(field: Field) -> Vec<AuthorizedKey> {
    authorized_keys(field.one_or_many())
}

fn authorized_keys(items: Vec<Field>) -> Vec<AuthorizedKey> {
    let mut keys = Vec::new();
    for item in items {
        let Ok(text) = item.sentence_with_colon("installs no key from it") else { continue };
        if text.contains("PRIVATE KEY") {
            item.fail(
                "has a private key, which lets nobody in and is now exposed; make a new pair, and \
                 give the line from its .pub file",
            );
            continue;
        }
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let lines = item.limited(lines.filter(|line| !line.starts_with('#')));
        keys.extend(lines.filter_map(|line| authorized_key(item, line).ok()));
    }
    keys
}

fn authorized_key(item: Field, line: &str) -> Checked<AuthorizedKey> {
    let cause = match SshKey::parse(line) {
        Ok(key) => return Ok(AuthorizedKey { options: None, key }),
        Err(cause) => cause,
    };
    let first = split_unquoted(line, ' ')[0];
    let has_options = are_options(first);
    let cause = match SshKey::parse(&line[first.len()..]) {
        Ok(key) if has_options => {
            return Ok(AuthorizedKey { options: Some(first.to_owned()), key });
        }
        Ok(key) if first.starts_with("ssh-") || first.starts_with("ecdsa-") => {
            item.error("has a key with two types before it, which sshd refuses; remove the first");
            return Ok(AuthorizedKey { options: None, key });
        }
        Ok(_) => "the word before its type is no option that sshd knows",
        Err(cause) if has_options => cause,
        Err(_) if is_placeholder(line) => "it is a template's placeholder",
        Err(_) => cause,
    };
    Err(item.fail(&format!(
        "has an SSH key that lets nobody in, and cloud-init does not say so: {cause}; paste the \
         whole line of the .pub file"
    )))
}

fn split_unquoted(text: &str, separator: char) -> Vec<&str> {
    let (mut is_quoted, mut previous) = (false, ' ');
    let pieces = text.split(|c| {
        is_quoted ^= c == '"' && previous != '\\';
        previous = c;
        c == separator && !is_quoted
    });
    pieces.collect()
}

fn are_options(text: &str) -> bool {
    let is_option = |option: &&str| {
        let (name, value) = option.split_at(option.find('=').map_or(option.len(), |at| at + 1));
        let inner = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
        let is_closed =
            |inner: &str| !inner.replace("\\\"", "").contains('"') && !inner.ends_with('\\');
        schema::find(OPTIONS, &name.to_ascii_lowercase()).is_some()
            && (!name.ends_with('=') || inner.is_some_and(is_closed))
    };
    !text.contains(char::is_control) && split_unquoted(text, ',').iter().all(is_option)
}

fn root_options(field: Field) -> Checked<String> {
    let is_valid = |text: &str| text.is_empty() || are_options(text);
    field.checked(
        field.text()?,
        is_valid,
        "options of authorized_keys, such as `no-pty,command=\"exit\"`",
    )
}

fn host_keys(field: Field) -> Checked<Vec<HostKey>> {
    let keys = field.mapping(&HOST_KEYS)?;
    let pair = |kind| {
        let public = keys.read(&format!("{kind}_public"), public_host_key)?;
        let certificate = keys.read(&format!("{kind}_certificate"), Field::line)?;
        match keys.read(&format!("{kind}_private"), private_key)? {
            Some(private) => Ok(Some(HostKey { kind, private, public, certificate })),
            None if public.is_none() && certificate.is_none() => Ok(None),
            None => Err(field.fail(&format!(
                "lacks `{kind}_private`, so sshd cannot use the rest of that key; add it"
            ))),
        }
    };
    Ok(HOST_KEY_TYPES.split(' ').filter_map(|kind| pair(kind).ok()?).collect())
}

fn public_host_key(field: Field) -> Checked<String> {
    field.checked(
        field.text()?,
        |line| SshKey::parse(line).is_ok(),
        "the whole line of the .pub file",
    )
}

fn private_key(field: Field) -> Checked<Secret> {
    let text = field.text()?.trim();
    if text.starts_with("-----BEGIN ") && text.ends_with("PRIVATE KEY-----") && text.contains('\n')
    {
        return Ok(Secret::new(format!("{text}\n")));
    }
    Err(field.fail(
        "is not a whole private key with its line breaks, so sshd cannot load what cloud-init \
         writes; give the file's lines as a block after `|`",
    ))
}

fn host_key_types(field: Field) -> Vec<&'static str> {
    let kind = |item: Field| {
        let name = item.text().ok()?;
        let kind = schema::find(HOST_KEY_TYPES, name);
        if name == "dsa" {
            item.report.unsupported("ssh_genkeytypes.dsa");
        } else if kind.is_none() {
            item.fail("names a type that ssh-keygen cannot make; choose of rsa, ecdsa and ed25519");
        }
        kind
    };
    field.one_or_many().into_iter().filter_map(kind).collect()
}
