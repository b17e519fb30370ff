"""Emulated vehicles for v2xsched. The supported library is `v2xtraffic.client`."""
