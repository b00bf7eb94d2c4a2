//! Signature Version 4, with credentials from wherever the AWS CLI would find them.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use aws_config::default_provider::credentials::DefaultCredentialsChain;
use aws_config::environment::EnvironmentVariableRegionProvider;
use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_config::{BehaviorVersion, Region};
use aws_credential_types::Credentials;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4;
use bytes::Bytes;
use shoplatch_core::{Https, aws_http_client};
use tokio::sync::Mutex;

use super::target::Target;
use crate::exit::{Exit, Result, causes};

pub(super) struct Signer {
    region: Region,
    pub(super) provider: SharedCredentialsProvider,
    cached: Mutex<Option<Credentials>>,
}

impl Signer {
    pub(super) async fn new(target: &Target, https: &Https) -> Result<Self> {
        let config = ProviderConfig::without_region()
            .with_behavior_version(Some(BehaviorVersion::latest()))
            .with_http_client(aws_http_client(Arc::new(https.clone())));
        let mut of_profile = ProfileFileRegionProvider::builder().configure(&config);
        if let Some(name) = &target.profile {
            of_profile = of_profile.profile_name(name);
        }
        let region =
            RegionProviderChain::first_try(target.region().map(str::to_owned).map(Region::new))
                .or_else(EnvironmentVariableRegionProvider::new())
                .or_else(of_profile.build())
                .region()
                .await
                .ok_or_else(|| {
                    Exit::Usage.because("the stack's region is not known: pass --region")
                })?;

        let config = config.with_region(Some(region.clone()));
        let provider = match &target.profile {
            // The default chain would let AWS_ACCESS_KEY_ID win over the profile that was named.
            Some(name) => SharedCredentialsProvider::new(
                ProfileFileCredentialsProvider::builder()
                    .configure(&config)
                    .profile_name(name)
                    .build(),
            ),
            None => {
                let chain = DefaultCredentialsChain::builder().configure(config);
                SharedCredentialsProvider::new(Box::pin(chain.region(region.clone()).build()).await)
            }
        };
        Ok(Self {
            region,
            provider,
            cached: Mutex::default(),
        })
    }

    pub(super) fn region(&self) -> &str {
        self.region.as_ref()
    }

    /// `service` is the name in the signature's scope, such as `execute-api`.
    pub(super) async fn sign(
        &self,
        request: &mut http::Request<Bytes>,
        service: &str,
    ) -> Result<()> {
        let identity = self.credentials().await?.into();
        let unsignable = |error: &dyn std::error::Error| {
            Exit::Usage.because(format!("cannot sign the request: {}", causes(error)))
        };
        let parameters = v4::SigningParams::builder()
            .identity(&identity)
            .region(self.region.as_ref())
            .name(service)
            .time(SystemTime::now())
            .settings(SigningSettings::default())
            .build()
            .map_err(|error| unsignable(&error))?;
        let headers = request.headers().iter();
        let signed = SignableRequest::new(
            request.method().as_str(),
            request.uri().to_string(),
            headers.filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?))),
            SignableBody::Bytes(request.body()),
        )
        .and_then(|signable| sign(signable, &parameters.into()))
        .map_err(|error| unsignable(&error))?;
        signed.into_parts().0.apply_to_request_http1x(request);
        Ok(())
    }

    /// A long import can outlast a role's session, so they are renewed ahead of their end.
    async fn credentials(&self) -> Result<Credentials> {
        let soon = SystemTime::now() + Duration::from_secs(60);
        let mut cached = self.cached.lock().await;
        if let Some(held) = cached.as_ref()
            && held.expiry().is_none_or(|end| end > soon)
        {
            return Ok(held.clone());
        }
        let fresh = self.provider.provide_credentials().await.map_err(|error| {
            let advice = "pass --profile, or set AWS_PROFILE or AWS_ACCESS_KEY_ID";
            Exit::Denied.because(format!("no AWS credentials ({advice}): {}", causes(&error)))
        })?;
        // The signer panics on what no header can hold, such as a pasted line end.
        let sent = [
            fresh.access_key_id(),
            fresh.session_token().unwrap_or_default(),
            self.region.as_ref(),
        ];
        if !sent.concat().bytes().all(|byte| byte.is_ascii_graphic()) {
            let fault =
                "the AWS key id, session token or region holds a space or a stray character";
            return Err(Exit::Denied.because(fault));
        }
        Ok(cached.insert(fresh).clone())
    }
}
