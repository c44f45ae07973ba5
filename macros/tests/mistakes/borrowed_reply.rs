struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn get(&self) -> Option<&u64> {
        Some(&self.0)
    }
}

fn main() {}
