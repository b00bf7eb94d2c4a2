//! The app's private key, with which it signs assertions (RFC 7523).
//!
//! Every cold start reads the settings and few sign anything, so reading looks only at a key's
//! form. The arithmetic waits for a signature.

mod der;
mod pem;

use std::fmt;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, RSA_PKCS1_SHA256, RsaKeyPair},
};
use serde_json::{Value, json};

use self::der::Material;
use crate::secret::Fingerprint;

/// A P-256 or RSA key, and the id under which the platform knows its public half.
pub struct PrivateKey {
    id: String,
    material: Material,
}

impl PrivateKey {
    /// Reads a key in PEM. The error follows the setting's name in a sentence, and quotes nothing.
    pub fn parse(id: &str, text: &str) -> Result<Self, String> {
        Ok(Self {
            id: id.to_owned(),
            material: pem::read(text)?,
        })
    }

    /// A new P-256 key, as PKCS#8 in PEM.
    pub fn generate_pem() -> String {
        let random = SystemRandom::new();
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &random);
        pem::write(
            pkcs8
                .expect("the operating system gives random bytes")
                .as_ref(),
        )
    }

    /// The public half, as the platform's dashboard takes it (RFC 7517).
    pub fn public_jwk(&self) -> Value {
        let mut jwk = match &self.material {
            Material::P256 { x, y, .. } => {
                json!({"kty": "EC", "crv": "P-256", "x": encode(x), "y": encode(y)})
            }
            Material::Rsa { n, e, .. } => json!({"kty": "RSA", "n": encode(n), "e": encode(e)}),
        };
        jwk["kid"] = self.id.as_str().into();
        jwk["alg"] = self.algorithm().into();
        jwk["use"] = "sig".into();
        jwk
    }

    /// A JWT with these claims. An error is worded as one of [`Self::parse`].
    pub fn sign(&self, claims: &Value) -> Result<String, String> {
        let header = json!({"alg": self.algorithm(), "typ": "JWT", "kid": self.id});
        let message = [header.to_string(), claims.to_string()]
            .map(encode)
            .join(".");
        let random = SystemRandom::new();
        let signature = match &self.material {
            Material::P256 { d, x, y } => {
                let point = [&[der::UNCOMPRESSED][..], x, y].concat();
                let algorithm = &ECDSA_P256_SHA256_FIXED_SIGNING;
                let pair =
                    EcdsaKeyPair::from_private_key_and_public_key(algorithm, d, &point, &random);
                let signature = pair.map_err(unusable)?.sign(&random, message.as_bytes());
                encode(signature.map_err(unusable)?)
            }
            Material::Rsa { pkcs1, n, .. } => {
                let pair = RsaKeyPair::from_der(pkcs1).map_err(unusable)?;
                let mut signature = vec![0; n.len()];
                pair.sign(
                    &RSA_PKCS1_SHA256,
                    &random,
                    message.as_bytes(),
                    &mut signature,
                )
                .map_err(unusable)?;
                encode(signature)
            }
        };
        Ok(format!("{message}.{signature}"))
    }

    /// Changes with the id and with the key, but not with the way in which the key is written.
    pub(crate) fn fingerprint(&self) -> Fingerprint {
        let (Material::P256 { x: public, .. } | Material::Rsa { n: public, .. }) = &self.material;
        Fingerprint::of([self.id.as_bytes(), public])
    }

    fn algorithm(&self) -> &'static str {
        match self.material {
            Material::P256 { .. } => "ES256",
            Material::Rsa { .. } => "RS256",
        }
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut key = f.debug_struct("PrivateKey");
        key.field("id", &self.id).finish_non_exhaustive()
    }
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn unusable(cause: impl fmt::Display) -> String {
    format!("cannot sign ({cause}): copy it again, or make another with `shoplatch keygen`")
}
