struct Status(u64);

struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn status(&self) -> Status {
        Status(self.0)
    }
}

fn main() {}
