//! Servers on loopback, behind TLS.

use std::{io, path::Path, sync::Arc};

use anyhow::Result;
use axum::{Router, serve::Listener};
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::NoServerSessionStorage,
};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    task::JoinSet,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

/// Dropping it closes its ports.
pub(crate) struct Servers {
    acceptor: TlsAcceptor,
    running: JoinSet<io::Result<()>>,
}

impl Servers {
    pub(crate) fn new(stage: &Path) -> Result<Self> {
        let certificate = CertificateDer::from_pem_file(stage.join("localhost.pem"))?;
        let key = PrivateKeyDer::from_pem_file(stage.join("localhost.key"))?;
        // The functions' own provider, for the reason given in their transport.
        #[allow(deprecated)]
        let mut provider = rustls::crypto::ring::default_provider();
        // What both clients offer first. Left to itself, rustls makes each start again with P-384.
        provider.kx_groups = vec![rustls::crypto::ring::kx_group::X25519];
        let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![certificate], key)?;
        // Real shops are a host each, so no handshake may be shortened by an earlier one.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        Ok(Self {
            acceptor: Arc::new(config).into(),
            running: JoinSet::new(),
        })
    }

    /// Gives the origin. It has a name, so that a client pays for looking one up.
    pub(crate) fn serve(&mut self, router: Router) -> Result<String> {
        let socket = TcpSocket::new_v4()?;
        socket.bind(([127, 0, 0, 1], 0).into())?;
        let tcp = socket.listen(1024)?;
        let origin = format!("https://localhost:{}", tcp.local_addr()?.port());
        let listener = Tls {
            tcp,
            acceptor: self.acceptor.clone(),
            handshakes: JoinSet::new(),
        };
        self.running
            .spawn(axum::serve(listener, router).into_future());
        Ok(origin)
    }
}

struct Tls {
    tcp: TcpListener,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<io::Result<TlsStream<TcpStream>>>,
}

impl Listener for Tls {
    type Io = TlsStream<TcpStream>;
    type Addr = ();

    async fn accept(&mut self) -> (Self::Io, ()) {
        loop {
            tokio::select! {
                (stream, _) = Listener::accept(&mut self.tcp) => {
                    _ = stream.set_nodelay(true);
                    self.handshakes.spawn(self.acceptor.accept(stream));
                }
                Some(shaken) = self.handshakes.join_next() => {
                    if let Ok(Ok(stream)) = shaken {
                        return (stream, ());
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}
