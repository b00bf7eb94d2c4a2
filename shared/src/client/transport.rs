//! The one HTTP client, which carries AWS's traffic and the platforms' alike.

use std::{
    fmt,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use rustls::{
    crypto::ring::kx_group,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{Clock, Code, Result};

/// How long a connection may have been idle. Many servers close one after a minute.
const LONGEST_IDLE: Duration = Duration::from_secs(50);

/// Sends a request once and follows no redirect. Callers set the time-out.
pub trait Transport: fmt::Debug + Send + Sync {
    /// `cap` is the most bytes that the reply's body may have.
    fn send(
        &self,
        request: http::Request<Bytes>,
        cap: usize,
    ) -> BoxFuture<'_, Result<http::Response<Bytes>, TransportError>>;
}

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TransportError {
    /// The request never left, so even a write can be sent again.
    #[error("could not connect: {0}")]
    NotSent(String),
    /// The request may have taken effect.
    #[error("the reply was lost: {0}")]
    Lost(String),
    #[error("the reply is too large")]
    TooLarge,
}

/// TLS by rustls on ring, with Mozilla's roots built in: nothing is parsed at start.
#[derive(Clone, Debug)]
pub struct Https {
    tls: Arc<rustls::ClientConfig>,
    clock: Clock,
    pool: Arc<Mutex<Pool>>,
}

/// Open connections, none of which is older than `made_at`.
#[derive(Debug)]
struct Pool {
    client: reqwest::Client,
    made_at: Timestamp,
}

impl Https {
    /// The certificates in `ca_bundle` add to the built-in roots.
    pub fn new(ca_bundle: Option<&Path>) -> Result<Self> {
        let mut roots = rustls::RootCertStore {
            roots: webpki_roots::TLS_SERVER_ROOTS.to_vec(),
        };
        if let Some(path) = ca_bundle {
            let unreadable = || {
                Code::BadSettings.because("AWS_CA_BUNDLE does not name a file of PEM certificates.")
            };
            let certificates = CertificateDer::pem_file_iter(path)
                .map_err(|error| unreadable().caused_by(&error))?;
            if roots.add_parsable_certificates(certificates.flatten()).0 == 0 {
                return Err(unreadable());
            }
        }
        let failed = |error: &dyn std::error::Error| {
            Code::BadSettings
                .because("TLS could not be set up.")
                .caused_by(error)
        };
        // Deprecated for lacking post-quantum key exchange. The other provider, aws-lc, spends tens of
        // milliseconds of every cold start on gathering entropy.
        #[allow(deprecated)]
        let mut provider = rustls::crypto::ring::default_provider();
        // Its own first choice is P-384, which costs more than all the rest of a handshake, and a
        // sweep makes a handshake for every shop.
        provider.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
        let tls = rustls::ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .map_err(|error| failed(&error))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let clock = Clock::system();
        let pool = Pool::new(&tls, clock.now()).map_err(|error| failed(&error))?;
        Ok(Self {
            tls: Arc::new(tls),
            clock,
            pool: Arc::new(Mutex::new(pool)),
        })
    }

    /// The same client on a test's clock.
    #[doc(hidden)]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// A client none of whose connections has been idle for too long, by the wall clock.
    ///
    /// reqwest's own limit goes by the monotonic clock, which can stand still while Lambda has the
    /// function frozen. It does not tell a connection's age, so the pool is replaced as a whole.
    /// Requests under way keep the old one.
    fn client(&self) -> reqwest::Result<reqwest::Client> {
        let now = self.clock.now();
        let mut pool = self.pool.lock().unwrap_or_else(PoisonError::into_inner);
        if now.duration_since(pool.made_at).unsigned_abs() >= LONGEST_IDLE {
            *pool = Pool::new(&self.tls, now)?;
        }
        Ok(pool.client.clone())
    }

    async fn fetch(
        &self,
        request: http::Request<Bytes>,
        cap: usize,
    ) -> Result<http::Response<Bytes>, TransportError> {
        let mut reply = self.client()?.execute(request.try_into()?).await?;
        let mut body = BytesMut::new();
        while let Some(chunk) = reply.chunk().await? {
            if body.len() + chunk.len() > cap {
                return Err(TransportError::TooLarge);
            }
            body.extend_from_slice(&chunk);
        }
        let mut response = http::Response::new(body.freeze());
        *response.status_mut() = reply.status();
        *response.headers_mut() = std::mem::take(reply.headers_mut());
        Ok(response)
    }
}

impl Pool {
    fn new(tls: &rustls::ClientConfig, now: Timestamp) -> reqwest::Result<Self> {
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls.clone())
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .user_agent(concat!("shoplatch/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(Duration::from_secs(3))
            .pool_idle_timeout(LONGEST_IDLE)
            .build()?;
        Ok(Self {
            client,
            made_at: now,
        })
    }
}

impl Transport for Https {
    fn send(
        &self,
        request: http::Request<Bytes>,
        cap: usize,
    ) -> BoxFuture<'_, Result<http::Response<Bytes>, TransportError>> {
        Box::pin(self.fetch(request, cap))
    }
}

#[doc(hidden)]
impl From<reqwest::Error> for TransportError {
    fn from(error: reqwest::Error) -> Self {
        // The innermost cause says the most, and unlike the outermost it quotes no URL.
        let error = error.without_url();
        let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| {
            error.source()
        });
        let cause = chain.last().map(ToString::to_string).unwrap_or_default();
        if error.is_connect() || error.is_builder() {
            Self::NotSent(cause)
        } else {
            Self::Lost(cause)
        }
    }
}
