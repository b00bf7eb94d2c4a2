//! The real HTTP client, against servers on loopback that misbehave.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    thread,
};

use base64::prelude::*;
use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use shoplatch_core::{Clock, Https, Transport};

/// Answers one connection with these bytes, and gives its address.
fn serve<S: Read + Write>(
    reply: &'static str,
    wrap: impl FnOnce(TcpStream) -> S + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let address = listener.local_addr().expect("an address").to_string();
    thread::spawn(move || {
        let mut stream = wrap(listener.accept().expect("a connection").0);
        let _ = stream
            .read(&mut [0; 4096])
            .and_then(|_| stream.write_all(reply.as_bytes()));
    });
    address
}

/// The status or the error, as text.
async fn get(url: String, ca_bundle: Option<&Path>) -> String {
    let request = http::Request::get(url + "/?token=SECRET")
        .body(Bytes::new())
        .expect("a request");
    let reply = Https::new(ca_bundle)
        .expect("a client")
        .send(request, 8)
        .await;
    format!("{:?}", reply.map(|reply| reply.status()))
}

#[tokio::test]
async fn a_reply_is_taken_as_it_is_or_not_at_all() {
    for (scheme, reply, expected) in [
        (
            "http",
            "HTTP/1.1 200 OK\r\ncontent-length: 8\r\n\r\n12345678",
            "Ok(200)",
        ),
        (
            "http",
            "HTTP/1.1 307 Moved\r\nlocation: /next\r\ncontent-length: 0\r\n\r\n",
            "Ok(307)",
        ),
        ("http", "HTTP/1.1 200 OK\r\n\r\n123456789", "Err(TooLarge)"),
        (
            "http",
            "HTTP/1.1 200 OK\r\ncontent-length: 8\r\n\r\n1234",
            "Err(Lost",
        ),
        ("http", "", "Err(Lost"),
        ("https", "HTTP/1.1 200 OK\r\n\r\n", "Err(NotSent"),
    ] {
        let result = get(
            format!("{scheme}://{}", serve(reply, |socket| socket)),
            None,
        )
        .await;
        assert!(
            result.starts_with(expected) && !result.contains("SECRET"),
            "{reply:?} gave {result}"
        );
    }
}

#[tokio::test]
async fn a_certificate_must_be_from_a_root_and_for_the_host() {
    let bundle = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bundle.pem");
    for (name, is_in_bundle, expected) in [
        ("127.0.0.1", true, "Ok(200)"),
        ("127.0.0.1", false, "UnknownIssuer"),
        ("example.com", true, "not valid for name"),
    ] {
        let made = rcgen::generate_simple_self_signed([name.into()]).unwrap();
        let encoded = BASE64_STANDARD.encode(made.cert.der());
        std::fs::write(
            &bundle,
            format!("-----BEGIN CERTIFICATE-----\n{encoded}\n-----END CERTIFICATE-----\n"),
        )
        .unwrap();
        let key = rustls::pki_types::PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
        #[allow(deprecated)] // ring is the one provider that is built.
        let config = rustls::ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![made.cert.der().clone()], key);
        let server = rustls::ServerConnection::new(Arc::new(config.unwrap())).unwrap();
        let address = serve("HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n", |socket| {
            rustls::StreamOwned::new(server, socket)
        });
        let result = get(
            format!("https://{address}"),
            is_in_bundle.then_some(&bundle),
        )
        .await;
        assert!(result.contains(expected), "{result}");
    }
}

/// Answers each request with its connection's number. A connection that has been idle for a minute
/// by `clock` is dead, which shows only once a request is sent on it.
fn serve_until_idle(clock: Clock) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let url = format!("http://{}", listener.local_addr().expect("an address"));
    thread::spawn(move || {
        for (number, mut stream) in listener.incoming().flatten().enumerate() {
            let clock = clock.clone();
            let mut used_at = clock.now();
            thread::spawn(move || {
                while stream.read(&mut [0; 4096]).is_ok_and(|bytes| bytes > 0)
                    && clock.now().duration_since(used_at).as_secs() < 60
                {
                    used_at = clock.now();
                    let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\n{number}");
                    let _ = stream.write_all(reply.as_bytes());
                }
            });
        }
    });
    url
}

/// Only the wall clock moves here, as for a function that Lambda has frozen.
#[tokio::test]
async fn a_post_after_a_freeze_meets_no_dead_connection() {
    let frozen = Arc::new(AtomicI64::new(0));
    let seconds = Arc::clone(&frozen);
    let clock = Clock::new(move || {
        Timestamp::now() + SignedDuration::from_secs(seconds.load(Ordering::SeqCst))
    });
    let (table, shop) = (
        serve_until_idle(clock.clone()),
        serve_until_idle(clock.clone()),
    );
    let https = Https::new(None).unwrap().with_clock(clock);
    for (freeze, url, connection) in [
        (0, &shop, "0"),
        (1, &shop, "0"),
        (600, &shop, "1"),
        // Short freezes add up, while the function talks only to another host.
        (25, &table, "0"),
        (26, &table, "1"),
        (25, &shop, "2"),
    ] {
        frozen.fetch_add(freeze, Ordering::SeqCst);
        let request = http::Request::post(url).body(Bytes::new()).unwrap();
        let reply = https.send(request, 8).await.unwrap();
        assert_eq!(reply.body(), connection, "after {freeze} s");
        // The connection goes back to the pool in a task of its own.
        tokio::task::yield_now().await;
    }
}
