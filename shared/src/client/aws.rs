//! The AWS SDK's configuration, from variables alone: no profile file is read at a cold start.

use std::{sync::Arc, time::Duration};

use aws_config::{
    BehaviorVersion, Region, SdkConfig, default_provider::credentials::DefaultCredentialsChain,
    identity::IdentityCache, provider_config::ProviderConfig, retry::RetryConfig,
    stalled_stream_protection::StalledStreamProtectionConfig, timeout::TimeoutConfig,
};
use aws_credential_types::{Credentials, provider::SharedCredentialsProvider};
use aws_smithy_async::{rt::sleep::TokioSleep, time::SystemTimeSource};
use aws_smithy_runtime_api::client::{
    http::{
        HttpConnector, HttpConnectorFuture, SharedHttpClient, SharedHttpConnector, http_client_fn,
    },
    orchestrator::{HttpRequest, HttpResponse},
    result::ConnectorError,
};
use aws_smithy_types::body::SdkBody;
use bytes::Bytes;

use crate::{
    Result, Transport,
    settings::variables::{Variables, missing},
};

/// A page of DynamoDB's is 1 MB before base64 and type tags.
const REPLY_CAP: usize = 16 << 20;

/// Lets an AWS SDK client send through `transport`.
pub fn aws_http_client(transport: Arc<dyn Transport>) -> SharedHttpClient {
    let connector = SharedHttpConnector::new(Connector(transport));
    http_client_fn(move |_, _| connector.clone())
}

pub(crate) async fn config(
    variables: &Variables,
    transport: Arc<dyn Transport>,
) -> Result<SdkConfig> {
    let region = variables
        .get("AWS_REGION")
        .or(variables.get("AWS_DEFAULT_REGION"));
    let region = Region::new(region.ok_or_else(|| missing("AWS_REGION"))?.to_owned());
    let http = aws_http_client(transport);
    let id = variables.get("AWS_ACCESS_KEY_ID");
    let (credentials, cache) = match (id, variables.get("AWS_SECRET_ACCESS_KEY")) {
        (Some(id), Some(secret)) => {
            let session = variables.get("AWS_SESSION_TOKEN").map(str::to_owned);
            let credentials = Credentials::new(id, secret, session, None, "environment");
            // They never change, and a look into the cache costs more than a copy of them.
            (
                SharedCredentialsProvider::new(credentials),
                IdentityCache::no_cache(),
            )
        }
        // Lambda always sets the variables. This is for a run elsewhere, under a profile or a role.
        _ => {
            let providers = ProviderConfig::default()
                .with_http_client(http.clone())
                .with_region(Some(region.clone()));
            let chain = DefaultCredentialsChain::builder()
                .configure(providers)
                .region(region.clone());
            let chain = Box::pin(chain.build()).await;
            (
                SharedCredentialsProvider::new(chain),
                IdentityCache::lazy().build(),
            )
        }
    };
    Ok(SdkConfig::builder()
        .behavior_version(BehaviorVersion::latest())
        .region(region)
        .credentials_provider(credentials)
        .identity_cache(cache)
        .http_client(http)
        .sleep_impl(TokioSleep::new())
        .time_source(SystemTimeSource::new())
        .retry_config(
            RetryConfig::standard()
                .with_max_attempts(3)
                .with_initial_backoff(Duration::from_millis(50)),
        )
        // The SDK's own would wait five minutes for a reply.
        .timeout_config(
            TimeoutConfig::builder()
                .operation_attempt_timeout(Duration::from_secs(3))
                .build(),
        )
        .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
        .build())
}

/// `service` is as in `AWS_ENDPOINT_URL_<SERVICE>`.
pub(crate) fn for_service(config: &SdkConfig, variables: &Variables, service: &str) -> SdkConfig {
    let endpoint = variables
        .get(&format!("AWS_ENDPOINT_URL_{service}"))
        .or(variables.get("AWS_ENDPOINT_URL"));
    let mut builder = config.to_builder();
    builder.set_endpoint_url(endpoint.map(str::to_owned));
    builder.build()
}

#[derive(Debug)]
struct Connector(Arc<dyn Transport>);

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let transport = Arc::clone(&self.0);
        HttpConnectorFuture::new(async move {
            let request = request
                .try_into_http1x()
                .map_err(|error| ConnectorError::user(error.into()))?;
            // None of the services used here streams a request.
            let request =
                request.map(|body| Bytes::copy_from_slice(body.bytes().unwrap_or_default()));
            let reply = transport
                .send(request, REPLY_CAP)
                .await
                .map_err(|error| ConnectorError::io(error.into()))?;
            HttpResponse::try_from(reply.map(SdkBody::from))
                .map_err(|error| ConnectorError::other(error.into(), None))
        })
    }
}
