//! Did the platform sign this request? For those that the app has to answer itself.

use serde_json::json;
use shoplatch_core::{
    Result,
    gateway::{Request, Response},
    lifecycle::webhooks::Delivery,
    signature::verify_request,
};

/// `POST /api/verify/{app}`. It reads and stores nothing, since the platform waits only seconds.
pub(crate) async fn verify(request: &Request<'_>, name: &str) -> Result<Response> {
    let apps = request.latch.apps().await?;
    let app = request.app(&apps, name)?;
    let body = request.body(Delivery::MOST_BYTES)?;
    let shop = verify_request(app, |name| request.header(name), &body)?;

    let mut reply = json!({"app": app.name, "platform": app.platform.name});
    if let Some(shop) = shop {
        reply["shop"] = shop.host().into();
    }
    Ok(Response::json(&reply).with_outcome("verified"))
}
