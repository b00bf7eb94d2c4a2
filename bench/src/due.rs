//! Shops that are made due on a slow platform, and the check that the sweep has refreshed them.

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Result, ensure};
use shoplatch_simulator::Shop;

use crate::{
    cloud::{Calls, Cloud},
    events,
    lambda::Function,
};

const PLATFORM_TAKES: Duration = Duration::from_millis(200);
const TABLE_TAKES: Duration = Duration::from_millis(5);

pub(crate) struct DueShops<'a> {
    cloud: &'a Cloud,
    shops: &'a [Shop],
    old_tokens: Vec<String>,
}

impl<'a> DueShops<'a> {
    pub(crate) async fn make(cloud: &'a Cloud, shops: &'a [Shop]) -> Result<Self> {
        let old_tokens = tokens(cloud, shops).await?;
        for shop in shops {
            cloud.table.expire(shop.host(), 0)?;
        }
        cloud.set_latency(TABLE_TAKES, PLATFORM_TAKES);
        Ok(Self {
            cloud,
            shops,
            old_tokens,
        })
    }

    pub(crate) fn check_none_is_half_done(&self) -> Result<()> {
        for shop in self.shops {
            let host = shop.host();
            ensure!(
                !self.cloud.table.is_leased(host)?,
                "{host} was left half done."
            );
        }
        Ok(())
    }

    /// Each shop was refreshed once by one of `sweeps`, and has a new token that its platform takes.
    pub(crate) async fn check_all_are_refreshed(self, sweeps: &[Function]) -> Result<()> {
        let mut lines = Vec::new();
        for sweep in sweeps {
            lines.append(&mut sweep.logged("refreshed")?);
        }
        let hosts: BTreeSet<_> = lines.iter().map(|line| line["shop"].as_str()).collect();
        let counts = [lines.len(), hosts.len()];
        ensure!(
            counts == [self.shops.len(); 2],
            "Refreshes, and shops among them: {counts:?}"
        );
        let new_tokens = tokens(self.cloud, self.shops).await?;
        for ((shop, new), old) in self.shops.iter().zip(new_tokens).zip(self.old_tokens) {
            ensure!(
                new != old && shop.is_alive(&new),
                "{} has no new token.",
                shop.host()
            );
        }
        Ok(())
    }
}

/// The stored tokens. It fails if a read had to refresh one, which would hide a sweep's neglect.
async fn tokens(cloud: &Cloud, shops: &[Shop]) -> Result<Vec<String>> {
    cloud.set_latency(Duration::ZERO, Duration::ZERO);
    let mut api = cloud.function("api").await?;
    cloud.take_calls();
    let mut tokens = Vec::new();
    for shop in shops {
        tokens.push(events::access_token(
            &api.expect(200, &events::token(shop)).await?,
        )?);
    }
    let calls = cloud.take_calls();
    let reads = Calls::from([("GetItem".into(), shops.len() as u64)]);
    ensure!(calls == reads, "Reading the tokens took {calls:?}");
    Ok(tokens)
}
