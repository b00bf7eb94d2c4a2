//! PEM (RFC 7468), as it looks after being pasted into JSON.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::der::{self, DAMAGED, Material};

const DASHES: &str = "-----";
const ENCRYPTED: &str = "is encrypted: take its passphrase off with `openssl pkey -in FILE`";

/// Reads the first private key in `text`. Other blocks, such as `EC PARAMETERS`, are passed over.
pub(super) fn read(text: &str) -> Result<Material, String> {
    let text = text.replace("\\r", "").replace("\\n", "\n");
    let mut complaint = "is not PEM: give the text of the key's file, from -----BEGIN on";
    for block in text.split("-----BEGIN ").skip(1) {
        let (label, rest) = block.split_once(DASHES).ok_or(DAMAGED)?;
        match label {
            "ENCRYPTED PRIVATE KEY" => return Err(ENCRYPTED.into()),
            _ if rest.contains(",ENCRYPTED") => return Err(ENCRYPTED.into()),
            "PRIVATE KEY" => return der::read_pkcs8(&decode(rest)?),
            "EC PRIVATE KEY" => return der::read_sec1(&decode(rest)?, None),
            "RSA PRIVATE KEY" => return der::read_pkcs1(&decode(rest)?),
            "OPENSSH PRIVATE KEY" => {
                complaint =
                    "is in OpenSSH's format: convert it with `ssh-keygen -p -m PKCS8 -f FILE`";
            }
            "PUBLIC KEY" | "RSA PUBLIC KEY" | "CERTIFICATE" => {
                complaint = "is a public key or a certificate: give the private key";
            }
            _ => complaint = "holds no P-256 or RSA private key",
        }
    }
    Err(complaint.into())
}

/// Writes a key that is in PKCS#8.
pub(super) fn write(pkcs8: &[u8]) -> String {
    // 48 bytes make a line of 64 characters.
    let lines: Vec<_> = pkcs8.chunks(48).map(|line| STANDARD.encode(line)).collect();
    let body = lines.join("\n");
    format!("{DASHES}BEGIN PRIVATE KEY{DASHES}\n{body}\n{DASHES}END PRIVATE KEY{DASHES}\n")
}

/// The bytes of a block, from the text that follows its first line.
fn decode(rest: &str) -> Result<Vec<u8>, &'static str> {
    let (body, _) = rest.split_once("-----END ").ok_or(DAMAGED)?;
    let body: String = body.split_whitespace().collect();
    STANDARD.decode(body).map_err(|_| DAMAGED)
}
