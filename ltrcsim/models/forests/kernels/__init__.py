"""The compiled code that grows a forest's trees and reads its curves."""
