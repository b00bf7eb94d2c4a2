//! The three ways in which OpenSSL encodes a private key.
//!
//! `ring` signs with what is read here. It reads no SEC1 itself, and does not say what a key is
//! that it will not take.

/// What is said of a key that cannot be read to its end.
pub(super) const DAMAGED: &str = "is damaged or cut short: copy the whole file again";
/// The first byte of a point that has both of its coordinates.
pub(super) const UNCOMPRESSED: u8 = 4;

const INTEGER: u8 = 0x02;
const BIT_STRING: u8 = 0x03;
const OCTET_STRING: u8 = 0x04;
const OBJECT_ID: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const SEC1_CURVE: u8 = 0xa0;
const SEC1_POINT: u8 = 0xa1;

/// 1.2.840.113549.1.1.1
const RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01";
/// 1.2.840.10045.2.1
const ELLIPTIC_CURVE: &[u8] = b"\x2a\x86\x48\xce\x3d\x02\x01";
/// 1.2.840.10045.3.1.7
const P256: &[u8] = b"\x2a\x86\x48\xce\x3d\x03\x01\x07";
/// The order of P-256, by which a curve is known that is spelt out and not named.
const P256_ORDER: &[u8] = b"\x00\xff\xff\xff\xff\x00\x00\x00\x00\xff\xff\xff\xff\xff\xff\xff\xff\
    \xbc\xe6\xfa\xad\xa7\x17\x9e\x84\xf3\xb9\xca\xc2\xfc\x63\x25\x51";

/// A key's numbers, big-endian, under their names in a JWK (RFC 7518, section 6).
pub(super) enum Material {
    P256 {
        d: Vec<u8>,
        x: Vec<u8>,
        y: Vec<u8>,
    },
    Rsa {
        pkcs1: Vec<u8>,
        n: Vec<u8>,
        e: Vec<u8>,
    },
}

/// A DER element: its tag, and its contents.
type Element<'a> = (u8, &'a [u8]);

/// Reads a `PrivateKeyInfo` (RFC 5208), which wraps one of the other two.
pub(super) fn read_pkcs8(der: &[u8]) -> Result<Material, String> {
    let [(INTEGER, _), (SEQUENCE, algorithm), (OCTET_STRING, key), ..] = sequence(der)?[..] else {
        return Err(DAMAGED.into());
    };
    match elements(algorithm)?[..] {
        [(OBJECT_ID, RSA), ..] => read_pkcs1(key),
        [(OBJECT_ID, ELLIPTIC_CURVE), curve] => read_sec1(key, Some(curve)),
        _ => Err(
            "is of another kind than P-256 or plain RSA: make one with `shoplatch keygen`".into(),
        ),
    }
}

/// Reads an `ECPrivateKey` (RFC 5915). `wrapped_curve` is the one that PKCS#8 names around it.
pub(super) fn read_sec1(der: &[u8], wrapped_curve: Option<Element>) -> Result<Material, String> {
    let fields = sequence(der)?;
    let [(INTEGER, _), (OCTET_STRING, d), ref optional @ ..] = fields[..] else {
        return Err(DAMAGED.into());
    };
    let mut curve = wrapped_curve;
    let mut point = None;
    for &(tag, contents) in optional {
        match tag {
            SEC1_CURVE => curve = elements(contents)?.pop(),
            SEC1_POINT => point = elements(contents)?.pop(),
            _ => return Err(DAMAGED.into()),
        }
    }
    let is_p256 = match curve {
        Some((SEQUENCE, spelt_out)) => elements(spelt_out)?.contains(&(INTEGER, P256_ORDER)),
        named => named == Some((OBJECT_ID, P256)),
    };
    if !is_p256 {
        return Err("is on another curve than P-256: make one with `shoplatch keygen`".into());
    }
    let Some((BIT_STRING, [0, UNCOMPRESSED, coordinates @ ..])) = point else {
        return Err("lacks its whole public point: \
            write it again with `openssl ec -in FILE -conv_form uncompressed`"
            .into());
    };
    if d.len() != 32 || coordinates.len() != 64 {
        return Err(DAMAGED.into());
    }
    Ok(Material::P256 {
        d: d.to_vec(),
        x: coordinates[..32].to_vec(),
        y: coordinates[32..].to_vec(),
    })
}

/// Reads an `RSAPrivateKey` (RFC 8017).
pub(super) fn read_pkcs1(der: &[u8]) -> Result<Material, String> {
    let [(INTEGER, _), (INTEGER, n), (INTEGER, e), ..] = sequence(der)?[..] else {
        return Err(DAMAGED.into());
    };
    // A leading zero only keeps an integer positive.
    let [n, e] = [n, e].map(|number| number.strip_prefix(&[0]).unwrap_or(number));
    let bits = n.len() * 8 - n.first().ok_or(DAMAGED)?.leading_zeros() as usize;
    match bits {
        2048 | 3072 | 4096 => Ok(Material::Rsa {
            pkcs1: der.to_vec(),
            n: n.to_vec(),
            e: e.to_vec(),
        }),
        ..2048 => Err(format!(
            "is too short: it has {bits} bits, and RSA needs 2048 or more"
        )),
        _ => Err(format!(
            "has {bits} bits: an RSA key must have 2048, 3072 or 4096"
        )),
    }
}

/// The fields of the one sequence that `der` is.
fn sequence(der: &[u8]) -> Result<Vec<Element<'_>>, &'static str> {
    match elements(der)?[..] {
        [(SEQUENCE, fields)] => elements(fields),
        _ => Err(DAMAGED),
    }
}

/// The elements that stand one after another in `der`.
fn elements(mut der: &[u8]) -> Result<Vec<Element<'_>>, &'static str> {
    let mut elements = Vec::new();
    loop {
        let (tag, length, rest) = match *der {
            [] => return Ok(elements),
            [tag, length @ 0..=0x7f, ref rest @ ..] => (tag, [0, length], rest),
            [tag, 0x81, length, ref rest @ ..] => (tag, [0, length], rest),
            [tag, 0x82, high, low, ref rest @ ..] => (tag, [high, low], rest),
            _ => return Err(DAMAGED),
        };
        let length = u16::from_be_bytes(length).into();
        let (contents, rest) = rest.split_at_checked(length).ok_or(DAMAGED)?;
        elements.push((tag, contents));
        der = rest;
    }
}
