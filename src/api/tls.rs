//! Whom TLS trusts, and which of its algorithms are built in.

use std::sync::Arc;

use rustls::crypto::ring::{self, cipher_suite, kx_group};
use rustls::crypto::{CryptoProvider, KeyProvider};
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::SigningKey;
use ureq::tls::{PemItem, RootCerts, TlsConfig};

use super::variable;

/// Debian and Arch, Fedora and RHEL, SUSE, Alpine.
const ROOT_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// The agent shows no certificate of its own, so the binary needs no code for signing.
#[derive(Debug)]
struct NoKeys;

impl KeyProvider for NoKeys {
    fn load_private_key(
        &self,
        _: PrivateKeyDer<'static>,
    ) -> Result<Arc<dyn SigningKey>, rustls::Error> {
        Err(rustls::Error::General("client certificates are not supported".to_owned()))
    }
}

pub fn config() -> Result<TlsConfig, String> {
    #[allow(deprecated, reason = "ring lacks post-quantum keys, but aws-lc adds 1 MB")]
    let crypto = CryptoProvider {
        // Only AES-GCM, which TLS 1.3 requires of every server.
        cipher_suites: vec![
            cipher_suite::TLS13_AES_256_GCM_SHA384,
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
            cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
            cipher_suite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
            cipher_suite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
        ],
        kx_groups: vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1],
        key_provider: &NoKeys,
        ..ring::default_provider()
    };
    let config = TlsConfig::builder().unversioned_rustls_crypto_provider(Arc::new(crypto));
    Ok(config.root_certs(roots()?).build())
}

/// The system's trust store, or the built-in one on a system that has none.
fn roots() -> Result<RootCerts, String> {
    let read = |path: &str| {
        let pem = std::fs::read(path).ok()?;
        let certificates: Vec<_> = ureq::tls::parse_pem(&pem)
            .filter_map(|item| match item {
                Ok(PemItem::Certificate(certificate)) => Some(certificate),
                _ => None,
            })
            .collect();
        (!certificates.is_empty()).then(|| RootCerts::Specific(Arc::new(certificates)))
    };
    match variable("SSL_CERT_FILE") {
        Some(path) => read(&path)
            .ok_or_else(|| format!("cannot read a PEM certificate from SSL_CERT_FILE ({path})")),
        None => Ok(ROOT_BUNDLES.into_iter().find_map(read).unwrap_or(RootCerts::WebPki)),
    }
}
