"""What a study is compared with: published values, claims and other studies."""
