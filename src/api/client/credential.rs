//! Finding the token, and keeping it out of every message.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Service, variable};
use crate::error::{Error, Result};
use crate::text::{decode, join};

const MAX_BYTES: usize = 4096;

/// One of the ways in which a provider's own tools take a token from the environment.
pub enum Variable {
    Token(&'static str),
    TokenFile(&'static str),
    Login { user: &'static str, password: &'static str },
}

/// Has neither `Debug` nor `Display`, so that it cannot be printed by accident.
#[derive(Clone)]
pub struct Credential {
    scheme: &'static str,
    secret: String,
    /// The file or variable that it came from.
    origin: String,
}

impl Credential {
    /// The first of: the settings' file, the systemd credential, the provider's variables.
    /// `all` are the services whose tokens might be in the first two.
    pub fn find(
        service: &Service,
        token_file: Option<&Path>,
        all: &[&Service],
    ) -> Result<Option<Self>> {
        let stored = match token_file {
            Some(path) => Self::from_settings(path)?,
            None => Self::from_systemd()?,
        };
        // Neither place says whose token it holds, and one cloud must not be sent another's.
        if let Some(stored) = stored.filter(|stored| !stored.is_foreign_to(service, all)) {
            return Ok(Some(stored));
        }
        service.token_variables.iter().find_map(Variable::read).transpose()
    }

    pub fn missing(service: &Service, token_file: Option<&Path>) -> Error {
        let remedy = match token_file {
            Some(path) if File::open(path).is_ok() => {
                format!("{} holds another cloud's, so replace it", path.display())
            }
            Some(path) => format!("this user may not read {}, so use sudo", path.display()),
            None => {
                "name its file in the setting api.token_file, pass a systemd credential named token"
                    .to_owned()
            }
        };
        Error::usage(format!(
            "found no {} API token; {remedy}, or set {}",
            service.title,
            join(service.token_variables.iter().map(Variable::describe), " or ")
        ))
    }

    pub fn from_file(path: &Path) -> Result<Self> {
        Self::from_opened(path, File::open(path))
    }

    pub fn bearer(text: &str, origin: String) -> Result<Self> {
        let secret = text.trim();
        let is_token = secret.len() < MAX_BYTES && secret.bytes().all(|b| b.is_ascii_graphic());
        let is_assignment = secret.trim_end_matches('=').contains('=');
        if secret.is_empty() {
            return Err(Error::usage(format!("{origin} is empty; put the token in it")));
        }
        if !is_token || is_assignment || secret.starts_with(['"', '\'']) {
            return Err(Error::usage(format!(
                "{origin} must hold the token alone, with no name, quotes, spaces or other lines"
            )));
        }
        Ok(Self { scheme: "Bearer", secret: secret.to_owned(), origin })
    }

    pub fn expose(&self) -> &str {
        &self.secret
    }

    pub(super) fn header(&self) -> String {
        format!("{} {}", self.scheme, self.secret)
    }

    pub(super) fn origin(&self) -> &str {
        &self.origin
    }

    /// For text from a server, which may quote the request.
    pub(super) fn scrub(&self, text: &str) -> String {
        text.replace(&self.secret, "[token]")
    }

    fn from_settings(path: &Path) -> Result<Option<Self>> {
        match File::open(path) {
            // Other users read the facts file, or bring a token of their own.
            Err(error)
                if error.kind() == ErrorKind::PermissionDenied
                    && !nix::unistd::geteuid().is_root() =>
            {
                crate::logging::debug!(
                    "going on without {}, which this user may not read",
                    path.display()
                );
                Ok(None)
            }
            opened => Self::from_opened(path, opened).map(Some),
        }
    }

    /// systemd guards these files by an ACL, so their mode says nothing.
    fn from_systemd() -> Result<Option<Self>> {
        let Some(folder) = variable("CREDENTIALS_DIRECTORY") else { return Ok(None) };
        let path = Path::new(&folder).join("token");
        match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            opened => Self::read(&path, opened).map(Some),
        }
    }

    fn from_opened(path: &Path, opened: io::Result<File>) -> Result<Self> {
        if let Ok(Ok(metadata)) = opened.as_ref().map(File::metadata)
            && metadata.is_file()
            && metadata.permissions().mode() & 0o044 != 0
        {
            log::warn!("other users can read the token in {0}; run: chmod 600 {0}", path.display());
        }
        Self::read(path, opened)
    }

    fn read(path: &Path, opened: io::Result<File>) -> Result<Self> {
        let mut bytes = Vec::new();
        opened.and_then(|file| file.take(4 * MAX_BYTES as u64).read_to_end(&mut bytes)).map_err(
            |error| Error::usage(format!("cannot read the token file {}: {error}", path.display())),
        )?;
        let text = decode(&bytes);
        Self::bearer(&join(content_lines(&text), "\n"), path.display().to_string())
    }

    fn is_foreign_to(&self, service: &Service, all: &[&Service]) -> bool {
        let issuer = all.iter().find(|known| (known.issued)(&self.secret));
        let Some(issuer) = issuer.filter(|issuer| issuer.title != service.title) else {
            return false;
        };
        crate::logging::debug!("not using {}, which holds a {} token", self.origin, issuer.title);
        true
    }
}

impl Variable {
    fn read(&self) -> Option<Result<Credential>> {
        Some(match *self {
            Self::Token(name) => Credential::bearer(&variable(name)?, name.to_owned()),
            Self::TokenFile(name) => Credential::from_file(Path::new(&variable(name)?)),
            Self::Login { user, password } => Ok(Credential {
                scheme: "Basic",
                secret: STANDARD.encode(format!("{}:{}", variable(user)?, variable(password)?)),
                origin: self.describe(),
            }),
        })
    }

    fn describe(&self) -> String {
        match self {
            Self::Token(name) | Self::TokenFile(name) => (*name).to_owned(),
            Self::Login { user, password } => format!("{user} with {password}"),
        }
    }
}

/// The lines of a token or key file that are neither blank nor comments.
pub fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}
